"""Write a valid submission in each of the three BM formats, for any agent, unit and moment.

The unit plans to stay at 0 MW, which is within any capacity, and can be moved either way.
"""

from collections.abc import Callable, Mapping
from datetime import datetime
from itertools import pairwise

from asdp.bm.rules import gates
from asdp.bm.submissions.formats import edt
from asdp.bm.submissions.formats.parsing import EOF, MONTHS
from asdp.bm.submissions.rules.common import format_edt_time
from asdp.core.errors import Invalid
from asdp.time.days import SETTLEMENT_PERIOD, OperationalDay
from asdp.time.span import HOUR, MINUTE, Span
from asdp.tools.check.bm_files import EDL, EDT, EDT_STAR

_MW = 50
_PAIRS = ((-1, -_MW, "40.00", "30.00"), (1, _MW, "90.00", "80.00"))
"""Each pair's number, MW, offer price and bid price."""
_TIME_TO_SEND = 5 * MINUTE


def write_sample(form: str, *, agent: str, unit: str, now: datetime) -> str:
    """Return a submission that starts with the first period whose gate stays open for long enough to send it."""
    if form != EDT_STAR and len(unit) > edt.MAX_UNIT_NAME:
        raise Invalid(f"{form} has room for {edt.MAX_UNIT_NAME} characters of a unit's name, so {unit} needs EDT*")
    return _WRITERS[form](agent, unit, gates.window_end(now + _TIME_TO_SEND))


def _write_edt(agent: str, unit: str, start: datetime) -> str:
    """Return a file that runs to the end of the next operational day, from which later days are then defaulted."""
    span = Span(start, (OperationalDay.containing(start) + 1).end)
    times = [format_edt_time(moment) for moment in (*span.every(SETTLEMENT_PERIOD), span.end)]
    first, last = times[0], times[-1]
    pns = (f"PN,{agent},{unit},{begins},0,{ends},0" for begins, ends in pairwise(times))
    limits = (f"{kind},{agent},{unit},{first},{mw},{last},{mw}" for kind, mw in (("MEL", _MW), ("MIL", -_MW)))
    pairs = (f"BOD,{agent},{unit},{first},{last},{number},{mw},{mw},{offer},{bid}" for number, mw, offer, bid in _PAIRS)
    return "\n".join([*limits, *pairs, *pns, EOF, ""])


def _write_edl(_agent: str, unit: str, start: datetime) -> str:
    first, last = (f"{at:%d}-{MONTHS[at.month - 1]}-{at:%Y %H:%M}" for at in (start, start + HOUR))
    return f"MEL,{unit},{first},{_MW},{last},{_MW}\n"


def _write_edt_star(_agent: str, unit: str, start: datetime) -> str:
    """Return a document for the rest of one operational day. No name that is allowed needs escaping."""
    from asdp.bm.submissions.formats.edt_star_schema import NAMESPACE  # Only XML needs the slow import of lxml.

    day = OperationalDay.containing(start)
    times = [f"{moment:%Y-%m-%dT%H:%M:00}" for moment in (*Span(start, day.end).every(SETTLEMENT_PERIOD), day.end)]

    def record(tag: str, kind: str, begins: str, ends: str, mw: int) -> str:
        return f'  <{tag} Unit="{unit}" Start="{begins}" End="{ends}" From="{mw}" To="{mw}" {kind}/>'

    lines = [
        f'<Submission xmlns="{NAMESPACE}" Date="{day}" DateTimeIndicator="GMT">',
        *(
            record("BidOffer", f'Pair="{number}" Offer="{offer}" Bid="{bid}"', times[0], times[-1], mw)
            for number, mw, offer, bid in _PAIRS
        ),
        *(record("Notification", 'Type="PHYSICAL"', begins, ends, 0) for begins, ends in pairwise(times)),
        "</Submission>\n",
    ]
    return "\n".join(lines)


_WRITERS: Mapping[str, Callable[[str, str, datetime], str]] = {
    EDT: _write_edt,
    EDL: _write_edl,
    EDT_STAR: _write_edt_star,
}
