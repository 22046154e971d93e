"""Awards and metering last through a backup and retention, and go only with a sandbox's reset."""

import shutil
from contextlib import closing

import pytest

from asdp.core.db.connect import open_database
from asdp.core.jobs.retention import create_retention_job
from asdp.core.settings import Settings
from asdp.recovery import RECOVERY_HOOKS
from asdp.slow_reserve import service
from asdp.time.span import Span
from tests.support.agent import NOON
from tests.support.bm import BmUnit
from tests.support.commands import asdp, asdp_from_cold, environment
from tests.support.platform import ok, reasons
from tests.support.reserve import award, fit_unit, import_awards, import_metering, readings, windows
from tests.support.xml import at


@pytest.fixture
def paid(platform, holder):
    import_awards(platform, award(price="10.01"))
    platform.go_to(at("11:00"))
    import_metering(platform, *readings())
    assert windows(platform, "verdict", "availability_gbp") == [("paid", 100.1)]


def judged(database):
    return database.query(lambda tx: list(service.judge_windows(tx, Span(at("10:00"), at("11:00")))))


@pytest.mark.usefixtures("paid")
def test_a_restored_store_gives_the_same_verdicts(platform, tmp_path):
    file, target = tmp_path / "store.backup", Settings.scratch(tmp_path / "restored")
    assert asdp("backup", file, env=environment(platform.settings)).returncode == 0
    target.data_dir.mkdir()
    shutil.copy(platform.settings.data_dir / "secret.key", target.data_dir)
    restored = asdp_from_cold("restore", file, env=environment(target))
    assert restored.returncode == 0, restored.stderr
    with closing(open_database(target)) as database:
        assert judged(database) == judged(platform.database)


@pytest.mark.usefixtures("paid")
def test_retention_never_changes_a_verdict(platform):
    before = judged(platform.database)
    platform.put_clock_at(at("11:00", 30))
    brief = platform.settings.model_copy(update={"keep_readings_days": 7, "keep_messages_days": 7})
    create_retention_job(platform.database, brief, RECOVERY_HOOKS).run()
    assert judged(platform.database) == before


def test_a_unit_with_an_award_or_metering_cannot_be_removed(platform):
    platform.go_to(at("11:00"))
    for name in ("AWARDED", "METERED", "NEITHER"):
        BmUnit(platform, name)
    import_awards(platform, award(unit="AWARDED"))
    import_metering(platform, *readings(unit="METERED"))
    for name, history in (("AWARDED", "reserve awards"), ("METERED", "reserve metering")):
        reply = platform.api("DELETE", f"/bm/units/{name}")
        assert (reasons(reply), history in reply.text) == (["has_history"], True)
    ok(platform.api("DELETE", "/bm/units/NEITHER"))


@pytest.mark.usefixtures("paid")
def test_a_reset_forgets_awards_and_metering(platform):
    ok(platform.api("POST", "/sandbox/reset", {}))
    platform.go_to(NOON)
    fit_unit(platform)
    assert windows(platform) == []
    import_awards(platform, award())
    platform.go_to(at("11:00"))
    assert windows(platform, "verdict") == [("not judged",)]
