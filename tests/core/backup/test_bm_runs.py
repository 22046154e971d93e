"""The Balancing Mechanism's days in runs, after retention, a restore and an upgrade."""

from asdp import app
from asdp.core.backup.service import back_up
from asdp.core.jobs.retention import create_retention_job
from asdp.runs import repository as runs
from tests.core.backup.steps import restored
from tests.support.bm import BmUnit
from tests.support.bm_settling import EXTRACTS, RANGE, trade
from tests.support.platform import ok, reasons
from tests.support.settling import settle
from tests.support.stores import of_the_first_release
from tests.support.xml import DAY


def test_a_run_outlasts_retention_and_a_restore_and_its_units_cannot_be_removed(
    platform, settings, empty_store, serve, tmp_path
):
    def files(platform):
        return [platform.get(f"/extracts/{name}?{RANGE}&run=1").content for name in EXTRACTS]

    trade(platform)
    BmUnit(platform, "IDLE-1")
    settle(platform)
    before = files(platform)
    with platform.database.write() as tx:
        killed = runs.begin_run(tx, DAY, DAY, note="", actor="tests")
        app.MARKETS.run_sources[1].runs.add_parts(tx, killed, DAY, [("prices", b"")])
    create_retention_job(platform.database, settings, app.MARKETS.recovery).run()
    assert set(platform.database.query(lambda tx: tx.scalars(runs.parts_table.select()).all())) == {1}
    assert reasons(platform.api("DELETE", "/bm/units/BMUNIT01")) == ["has_history"]
    ok(platform.api("DELETE", "/bm/units/IDLE-1"))
    back_up(platform.settings, tmp_path / "backup")
    platform.stop()
    restored(
        tmp_path / "backup",
        platform.settings,
        target := empty_store("postgresql" if settings.database_url else "sqlite"),
    )
    assert files(copy := serve(target)) == before
    assert settle(copy)["markets"]["bm"]["changed_periods"] == 0


def test_a_run_of_the_first_release_has_no_bm_figures_and_is_not_compared_with(settings, serve):
    platform = serve(of_the_first_release(settings))
    assert [list(run["markets"]) for run in platform.get("/runs")] == [["stor"]] * 3
    refusal = platform.api("GET", f"/extracts/bm_prices?{RANGE}&run=latest").json()["detail"]
    assert refusal == "run 3 was made by a release that did not settle BM: make another"
    markets = settle(platform)["markets"]
    assert [(own["earlier_runs"], own["added_days"]) for own in markets.values()] == [([3], 0), ([], 1), ([], 1)]
