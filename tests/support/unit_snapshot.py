"""Build a BM unit's snapshot, with times in minutes from 10:00. The window ends at minute 90."""

from decimal import Decimal

from asdp.bm.acceptances.rules.acceptance import Point, to_segments
from asdp.bm.acceptances.rules.unit_snapshot import UnitSnapshot
from asdp.bm.rules.data import BmUnit, Level, Parameter, Steps
from asdp.time.span import MINUTE
from tests.support.bm import pairs
from tests.support.xml import at

NOW = at("10:00")
LADDER = ((-2, -100, 20, 10), (-1, -50, 40, 30), (1, 50, 80, 70), (2, 100, 120, 110))


def minute(number):
    return NOW + number * MINUTE


def points(*given):
    return [Point(minute(number), level) for number, level in given]


def plain(found):
    return [((time - NOW) // MINUTE, level) for time, level in found]


def line(given):
    """One level for the whole day, or minutes and levels."""
    return to_segments(points((-600, given), (600, given)) if isinstance(given, int) else points(*given))


def rates(*given):
    """Rates and elbows by turns."""
    return Steps(tuple(Decimal(str(each)) for each in given[::2]), given[1::2])


def make_snapshot(pn=100, *, accepted=(), ladder=LADDER, now=NOW, has_edl=True, suspended=(), **data):
    named = {kind.upper(): value for kind, value in ({"pn": pn} | data).items()}
    return UnitSnapshot(
        unit=BmUnit(name="BMUNIT01", agent="TR_AGT", cec_mw=Decimal(1000), has_edl=has_edl),
        now=now,
        levels={kind: line(named.pop(kind)) for kind in Level if kind in named},
        dynamics={Parameter(kind): value for kind, value in named.items()},
        pair_sets=[pairs(minute(0), minute(90), *ladder)] if ladder else [],
        accepted=[line(each) for each in accepted],
        suspended=suspended,
    )
