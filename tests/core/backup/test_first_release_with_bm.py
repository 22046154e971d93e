"""A store that release 0.1.0 made is settled after the upgrade, and all that it published can be read."""

from pathlib import Path

from pydantic import SecretStr

from asdp.app import MARKETS
from asdp.core.backup.service import restore
from asdp.insights.shapes import list_shapes
from asdp.reporting import reading
from asdp.time.span import LONG_AGO, NEVER, Span
from tests.support.bm import BmUnit
from tests.support.insights import call
from tests.support.platform import ok
from tests.support.xml import at

BACKUP = Path(__file__).parent / "first_release_with_bm.backup"


def test_its_reports_are_read_and_its_acceptance_is_paid_what_it_cost(settings, serve):
    settings = settings.model_copy(update={"secret_key": SecretStr("the key of the first release's backup")})
    restore(settings, BACKUP, MARKETS.recovery, actor="tests")
    platform = serve(settings)
    always = Span(LONG_AGO, NEVER)
    stored = {row["dataset"] for row in platform.get("/publications?recipient=BMRA") if row["rows"]}
    shapes = list_shapes()
    found = {name for name in shapes if list(reading.read_published(platform.database, shapes[name].dataset, always))}
    assert found == stored & shapes.keys() >= {"BOALF", "MELS", "SEL", "RURE", "DCI"}
    platform.go_to(at("02:00", 1))
    day = BmUnit(platform).acceptance(1)["time"][:10]
    cashflows = ok(call(platform, f"balancing/settlement/indicative/cashflows/all/offer/{day}"))["data"]
    run = ok(platform.api("POST", "/runs", {"from": day, "to": day}))
    assert run["markets"]["bm"]["gbp"] == round(sum(row["totalCashflow"] for row in cashflows), 2) == 1400.56
