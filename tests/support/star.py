"""EDT* documents, written as text."""

from datetime import UTC, datetime
from decimal import Decimal

from asdp.bm.rules.data import BmUnit
from asdp.bm.submissions.formats import edt_star

AGENT = "TR_AGT"
NOW = datetime(2026, 1, 14, 9, 10, 20, tzinfo=UTC)
"""Gates have closed up to 10:30."""
REGISTER = {
    "GEN-1": BmUnit(name="GEN-1", agent=AGENT, cec_mw=Decimal(500)),
    "GEN-2": BmUnit(name="GEN-2", agent=AGENT, cec_mw=Decimal(9999)),
    "NO-EDL": BmUnit(name="NO-EDL", agent=AGENT, cec_mw=Decimal(500), has_edl=False),
    "THEIRS": BmUnit(name="THEIRS", agent="OTHER", cec_mw=Decimal(5)),
}
_LINE = {"Start": "12:00", "End": "12:30", "From": 10, "To": 10}
USUAL = {
    "Notification": {"Type": "PHYSICAL", **_LINE},
    "BidOffer": {"Pair": 1, **_LINE, "Offer": 50, "Bid": 40},
    "MaximumLimit": {"Type": "MAX_EXPORT", **_LINE},
    "StableLimit": {"Type": "STABLE_EXPORT", **_LINE},
    "RunRates": {"Type": "RUN_UP_EXPORT"},
    "Notice": {"Type": "DEVIATE_FROM_ZERO", "Value": 2},
    "MinimumTime": {"Type": "ZERO_TIME", "Value": 30},
    "MaximumDelivery": {"Volume": 100, "Period": 60},
    "CancelSync": {"Time1": 5, "BreakPoint2": 30, "Time2": 10, "BreakPoint3": 90, "Time3": 20},
}


def record(element, steps=((5, None),), **changes):
    """A valid one, but for the changes. A time may be 12:00, or 15T12:00 for another day of the month."""
    given = {"Unit": "GEN-1", **USUAL[element], **changes}
    for name in ("Start", "End"):
        if len(time := given.get(name) or "") in (5, 8):
            given[name] = f"2026-01-{'14T' * (len(time) == 5)}{time}:00"
    if element != "RunRates":
        return f"<{element}{_attributes(given)}/>"
    inner = "".join(f"<Step{_attributes({'Rate': rate, 'Quantity': mw})}/>" for rate, mw in steps)
    return f"<RunRates{_attributes(given)}>{inner}</RunRates>"


def document(*records, Date="2026-01-14", DateTimeIndicator="GMT"):  # noqa: N803
    """The first record is on line 2."""
    header = _attributes({"xmlns": "urn:asdp:edt-star:1", "Date": Date, "DateTimeIndicator": DateTimeIndicator})
    return "\n".join([f"<Submission{header}>", *records, "</Submission>"]).encode()


def validate_document(content, notified=NOW):
    return edt_star.validate(content, agent=AGENT, notified=notified, register=REGISTER)


def _attributes(given):
    return "".join(f' {name}="{value}"' for name, value in given.items() if value is not None)
