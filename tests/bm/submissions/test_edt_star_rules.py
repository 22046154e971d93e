"""Section 5 of the validation rules. Each rule has a case named for it, on both sides of its boundary."""

import re
from datetime import timedelta
from functools import partial

import pytest
from lxml import etree

from asdp.bm.submissions.formats import edt_star
from tests.support.docs import section
from tests.support.star import NOW, USUAL, document, record, validate_document

CASES = {}
"""By code: documents that are accepted, and documents that break that rule."""
TIMED = ("Notification", "BidOffer", "MaximumLimit", "StableLimit")
pn, limit, stable = (partial(record, name) for name in ("Notification", "MaximumLimit", "StableLimit"))


def case(code, good, bad):
    assert code not in CASES
    CASES[code] = [[it if isinstance(it, bytes | tuple) else document(it) for it in side] for side in (good, bad)]


def band(pair, mw=None, **changes):
    mw = 10 * pair if mw is None else mw
    return record("BidOffer", **{"Pair": pair, "From": mw, "To": mw} | changes)


def bands(*numbers, **changes):
    return "\n".join(band(each, **changes) for each in numbers)


def whole(element, **changes):
    """The least that can be accepted: a bid-offer set has two pairs."""
    return bands(-1, 1, **changes) if element == "BidOffer" else record(element, **changes)


def spans(element, *times, **changes):
    return "\n".join(whole(element, Start=it.split("-")[0], End=it.split("-")[1], **changes) for it in times)


def rates(kind, *quantities):
    return record("RunRates", [(5, None), *((5, each) for each in quantities)], Type=kind)


def field(element, name, good, bad, build=None):
    build = build or (lambda value: whole(element, **{name: value}))
    case(f"{element}.{name}.VX-1", map(build, good), map(build, bad))


def signed(element):
    """A record that is valid with this MW, whatever its sign."""

    def build(mw, name):
        negative, given = str(mw).startswith("-"), {"Unit": "GEN-2"}
        if element == "BidOffer":
            own = {"From": mw, "To": mw} if mw in (9999, -9999) else {name: mw}
            return band(1 if negative else -1, **given) + band(-1 if negative else 1, **given | own)
        kind = USUAL[element]["Type"].replace("EXPORT", "IMPORT" if negative else "EXPORT")
        return record(element, **given | {"Type": kind, "From": 0, "To": 0, name: mw})

    return build


# The VX rules.
field(
    "Submission",
    "DateTimeIndicator",
    ["GMT", "BST"],
    ["UTC", "gmt", None],
    lambda it: document(pn(), DateTimeIndicator=it),
)
field(
    "Submission",
    "Date",
    ["2026-01-14"],
    ["2026-02-30", "2026-1-14", "2026-01-14Z", None],
    lambda it: document(pn(), Date=it),
)
for each in USUAL:
    field(each, "Unit", ["GEN-1"], ["G", "G" * 33])
for each in TIMED:
    for name, good in (("Start", "2026-01-14T12:00:00"), ("End", "2026-01-14T12:30:00")):
        bad = [good[:-1] + "1", good + "Z", good + ".0", good[:-3], "2026-02-30T12:00:00", "2026-01-14T24:00:00", ""]
        field(each, name, [good, f" {good} "], bad)
    for name in ("From", "To"):
        field(each, name, [9999, -9999], [10000, -10000, "1.5", "", None], partial(signed(each), name=name))
field("Notification", "Type", ["PHYSICAL", "QUIESCENT"], ["PN", "physical", None])
field("MaximumLimit", "Type", ["MAX_EXPORT", "MAX EXPORT"], ["MAXEXPORT", "STABLE_EXPORT"])
field("StableLimit", "Type", ["STABLE_EXPORT", "STABLE EXPORT"], ["MAX_EXPORT"])
field("RunRates", "Type", ["RUN_UP_EXPORT", "RUN_DOWN_EXPORT", "RUN_UP_IMPORT", "RUN DOWN IMPORT"], ["RUN_UP"])
field("Notice", "Type", ["DEVIATE FROM ZERO", "DELIVER_OFFERS", "DELIVER_BIDS"], ["NDZ"])
field("MinimumTime", "Type", ["ZERO_TIME", "NON ZERO TIME"], ["NON_TIME"])
case("BidOffer.Pair.VX-1", [bands(*range(-5, 0), *range(1, 6))], [band(6), band(-6), band(1, Pair="1.0")])
field("BidOffer", "Offer", ["99999.00", "40.01", "40.010"], ["99999.01", "-99999.01", "40.001", "1e2", "NaN"])
field("BidOffer", "Bid", ["-99999.00", "40.01"], ["-99999.01", "99999.01", "40.001"])
field("RunRates", "Rate", ["0.02", "999.0"], ["0.01", "999.01", "1.001"], lambda it: record("RunRates", [(it, None)]))
case(
    "RunRates.Quantity.VX-1",
    [rates("RUN_UP_EXPORT", 9999), rates("RUN_UP_IMPORT", -9999)],
    [rates("RUN_UP_EXPORT", 10000), rates("RUN_UP_IMPORT", -10000), rates("RUN_UP_EXPORT", 1.5)],
)
for each in ("Notice", "MinimumTime"):
    field(each, "Value", [0, 999], [-1, 1000, 1.5])
field("MaximumDelivery", "Volume", [-99999, 99999], [-100000, 100000, 1.5])
field("MaximumDelivery", "Period", [1], [0, 1000, 1.5])
for name in ("Time1", "Time2", "Time3"):
    field("CancelSync", name, [0, 60], [-1, 61, 1.5])
field("CancelSync", "BreakPoint2", [1], [0, 999])
field("CancelSync", "BreakPoint3", [998], [0, 999])

# Times.
for each in TIMED:
    if each in TIMED[:2]:
        closing, at_eleven = NOW.replace(minute=30, second=0), document(spans(each, "10:30-11:00"))
        good, bad = [(at_eleven, closing - timedelta(seconds=1))], [(at_eleven, closing), spans(each, "10:29-11:00")]
        case(f"{each}.Start.VR-2", good, bad)
    else:
        case(f"{each}.Start.VR-2", [spans(each, "09:10-10:00")], [spans(each, "09:09-10:00")])
    first, too_early = (document(spans(each, f"15T{it}-15T05:30"), Date="2026-01-15") for it in ("05:00", "04:59"))
    case(f"{each}.Start.VR-3", [first], [too_early, spans(each, "15T05:00-15T05:30")])
    last = document(spans(each, "20T04:30-20T05:00"), Date="2026-01-19")
    beyond = document(spans(each, "20T05:00-20T05:30"), Date="2026-01-20")
    case(f"{each}.Start.VR-4", [last], [beyond, document(spans(each, "04:30-05:00"), Date="2026-01-13")])
    shortest = "12:00-12:30" if each in TIMED[:2] else "12:00-12:01"
    case(f"{each}.End.VR-2", [spans(each, shortest)], [spans(each, "12:00-12:00"), spans(each, "12:30-12:00")])
    case(f"{each}.End.VR-3", [spans(each, "15T04:30-15T05:00")], [spans(each, "15T04:30-15T05:01")])
for each, other in (("Notification", "QUIESCENT"), ("MaximumLimit", "MAX_IMPORT"), ("StableLimit", "STABLE_IMPORT")):
    good = [spans(each, "12:10-12:30", "12:00-12:10"), record(each) + record(each, Type=other, From=0, To=0)]
    bad = [spans(each, "12:10-12:30", "12:00-12:11"), record(each) * 2]
    if each == "StableLimit":
        good.append(stable() + stable(Start="12:30", End=None))
        bad += [stable(End=None) + stable(Start="20:00", End=it) for it in (None, "21:00")]
    case(f"{each}.End.VR-4", good, bad)
case(
    "Notification.End.VR-5",
    [spans("Notification", "12:00-12:30", "14:00-14:30")],
    [spans("Notification", *it) for it in (["12:00-12:29"], ["12:01-12:30"], ["12:00-12:15", "12:16-12:30"])],
)
case(
    "Notification.End.VR-6",
    [spans("Notification", "12:00-12:30", "12:30-13:00")],
    [spans("Notification", "12:00-12:31", "12:31-13:00"), spans("Notification", "12:00-13:00")],
)

# Levels.
for name in ("From", "To"):
    good = [pn(**{name: 500}), pn(**{name: -501}), pn(Type="QUIESCENT", **{name: 501})]
    case(f"Notification.{name}.VR-2", good, [pn(**{name: 501})])
    case(f"MaximumLimit.{name}.VR-3", [limit(**{name: 500}), stable(**{name: 501})], [limit(**{name: 501})])
    for each, kind in (("MaximumLimit", "MAX_IMPORT"), ("StableLimit", "STABLE_IMPORT")):
        case(f"{each}.{name}.VR-1", [record(each, **{name: 0})], [record(each, **{name: -1})])
        importing = partial(record, each, Type=kind, From=0, To=0)
        case(f"{each}.{name}.VR-2", [importing(), importing(**{name: -1})], [importing(**{name: 1})])
case("StableLimit.To.VR-5", [stable(End=None), stable(To=11)], [stable(End=None, To=11)])

# Bid-offer data.
case("BidOffer.Unit.VR-2", [bands(-1, 1), pn(Unit="NO-EDL")], [bands(-1, 1, Unit="NO-EDL")])
case("BidOffer.Start.VR-5", [spans("BidOffer", "12:30-14:00")], [spans("BidOffer", "12:01-12:30")])
case("BidOffer.End.VR-4", [spans("BidOffer", "12:00-13:00")], [spans("BidOffer", "12:00-12:59")])
case(
    "BidOffer.End.VR-5",
    [spans("BidOffer", "12:00-13:00", "13:00-14:00")],
    [spans("BidOffer", "12:00-13:30", "13:00-14:00"), bands(-1, 1, 1)],
)
case("BidOffer.Pair.VR-2", [bands(-1, 1)], [bands(-1, 0, 1)])
case("BidOffer.Pair.VR-3", [bands(2, -2, -1, 1)], [bands(-1, 1, 3), bands(-3, -1, 1)])
case("BidOffer.Pair.VR-4", [bands(-1, 1)], [bands(1), bands(-1), bands(1, 2)])
for name, zero, sign in (("From", 2, 3), ("To", 3, 4)):
    good = [band(-2, 0) + bands(-1, 1) + band(2, 0), bands(-1, 1, mw=0)]
    case(
        f"BidOffer.{name}.VR-{zero}", good, [bands(-1, 2) + band(1, **{name: 0}), bands(-2, 1) + band(-1, **{name: 0})]
    )
    bad = [band(-1) + band(1, **{name: -1}), band(1) + band(-1, **{name: 1})]
    case(f"BidOffer.{name}.VR-{sign}", [band(-1, -1) + band(1, 1)], bad)
case("BidOffer.To.VR-2", [bands(-1, 1)], [band(-1) + band(1, To=11)])
case("BidOffer.Offer.VR-2", [band(-1) + band(1, Offer=it) for it in (50, 50.01)], [band(-1) + band(1, Offer=49.99)])
case("BidOffer.Offer.VR-3", [bands(-1, 1, Offer=40)], [bands(-1, 1, Offer=39.99)])
case("BidOffer.Bid.VR-2", [band(-1) + band(1, Bid=it) for it in (40, 40.01)], [band(-1) + band(1, Bid=39.99)])

# Dynamic parameters.
UP, DOWN = ("RUN_UP_EXPORT", "RUN_UP_IMPORT"), ("RUN_DOWN_EXPORT", "RUN_DOWN_IMPORT")
case("RunRates.Quantity.VR-2", [record("RunRates")], [record("RunRates", [(5, 10)])])
bad = [record("RunRates", it) for it in ([(None, None)], [(5, None), (5, None)], [(5, None), (None, 10)])]
case("RunRates.Quantity.VR-3", [rates(UP[0], *range(1, 10))], bad)
case("RunRates.Quantity.VR-4", [rates(UP[0], 1), rates(DOWN[0], 1)], [rates(UP[0], 0), rates(DOWN[0], 5, 0)])
case("RunRates.Quantity.VR-5", [rates(UP[1], -1), rates(DOWN[1], -1)], [rates(UP[1], -5, 0), rates(DOWN[1], 0)])
case("RunRates.Quantity.VR-6", [rates(UP[0], 1, 2), rates(UP[1], -2, -1)], [rates(UP[0], 2, 2), rates(UP[1], -1, -2)])
good, bad = [rates(DOWN[0], 2, 1), rates(DOWN[1], -1, -2)], [rates(DOWN[0], 2, 2), rates(DOWN[1], -2, -1)]
case("RunRates.Quantity.VR-7", good, bad)
good, bad = ([record("Notice", Type=f"DELIVER_{it}", Value=value) for it in ("OFFERS", "BIDS")] for value in (2, 3))
case("Notice.Value.VR-2", [*good, record("Notice", Value=3)], bad)
good, *bad = (record("MaximumDelivery", Period=it) for it in (239, 240, 999))
case("MaximumDelivery.Period.VR-2", [good], bad)
cancel = partial(record, "CancelSync")
case("CancelSync.BreakPoint3.VR-2", [cancel(BreakPoint3=31)], [cancel(BreakPoint3=30)])

# Ours.
good = [cancel(BreakPoint3=None, Time3=None), cancel(BreakPoint2=None, Time2=None, BreakPoint3=None, Time3=None)]
case(
    "CancelSync.Incomplete", good, [cancel(Time3=None), cancel(BreakPoint3=None), cancel(BreakPoint2=None, Time2=None)]
)
others = {"RunRates": {"steps": [(6, None)]}, "MaximumDelivery": {"Period": 1}, "CancelSync": {"Time1": 1}}
for each in list(USUAL)[4:]:
    case(f"{each}.Repeated", [record(each) * 2], [record(each) + record(each, **others.get(each, {"Value": 1}))])
case("Unit.Unknown", [pn()], [pn(Unit="GEN-9"), pn(Unit="gen-1"), pn(Unit=f"G{' ' * 40}1")])
case("Unit.NotOwned", [pn()], [pn(Unit="THEIRS")])
bad = [
    pn(Colour="red"),
    pn(**dict.fromkeys("abcdefghijk", 1)),
    pn().replace("/>", ">5</Notification>"),
    '<PN Unit="GEN-1"/>',
    pn(xmlns=""),
]
bad += [rates(UP[0], *range(1, 11)), record("RunRates", []), record("RunRates", Rate=5)]
case("Record.Shape", [pn().replace("/>", ">\n <!-- spare -->\n</Notification>")], bad)
case("Document.Unit", [pn()], [pn(Unit=None), pn(Unit=" ")])
bad = [b"", b"PN,TR_AGT", document(pn())[:-1], b"<Submission/>", document(pn(), "and"), b"<!DOCTYPE a>" + document()]
case("Document.XML", [pn()], bad)
good, bad = (document(pn()).ljust(edt_star.MAX_BYTES + it) for it in (0, 1))
case("Document.Size", [good], [bad, "<a/>" * 100_000, pn(**{f"a{it}": 1 for it in range(257)})])


def verdict_on(sample):
    return validate_document(*sample) if isinstance(sample, tuple) else validate_document(sample)


@pytest.mark.parametrize("code", CASES)
def test_rule(code):
    good, bad = CASES[code]
    assert good
    assert bad
    for verdict in map(verdict_on, good):
        assert (verdict.findings, len(verdict.accepted)) == ([], 1)
    for verdict in map(verdict_on, bad):
        assert code in [each.code for each in verdict.findings]
        assert not verdict.accepted


def test_the_schema_by_itself_agrees_on_the_vx_rules():
    schema = etree.XMLSchema(file=str(edt_star.SCHEMA))
    for good, bad in (sides for code, sides in CASES.items() if "VX" in code):
        assert schema.validate(etree.fromstring(good[0]))
        assert not any(schema.validate(etree.fromstring(each)) for each in bad)


def test_every_rule_has_a_case_and_is_in_the_docs():
    assert len(set(edt_star.CODES)) == len(edt_star.CODES)
    assert set(edt_star.CODES) - set(CASES) == {"Document.More"}, "which test_star.py covers"
    page, listed = section("edt-rules.md", "EDT* documents"), set()
    for elements, fields, rules in re.findall(r"^\| (\w[\w, ]*) \| ([\w, ]+) \| (.*VX-1.*) \|$", page, re.MULTILINE):
        for element in USUAL if elements == "All" else elements.split(", "):
            listed |= {
                f"{element}.{it}.{n}" for it in fields.split(", ") for n in re.findall(r"\*\*(V.-\d)\*\*", rules)
            }
    assert listed | set(re.findall(r"`([A-Z]\w+\.[A-Z]\w+)`", page)) == set(edt_star.CODES)
