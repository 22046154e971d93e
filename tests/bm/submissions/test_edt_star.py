"""EDT* documents as wholes: what they mean, how they may be saved, and what is said of their faults."""

import re
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from decimal import Decimal

import pytest
from lxml import etree

from asdp.bm.rules.data import Level, Parameter, Segment, Steps, UnitData
from asdp.bm.submissions.formats import edt_star
from asdp.time.span import NEVER
from tests.support.bm import pairs
from tests.support.docs import section
from tests.support.star import AGENT, NOW, REGISTER, document, record, validate_document

PAGE = section("edt-rules.md", "EDT* documents")
EXAMPLE, REPLY = re.findall("```xml\n(.*?)```", PAGE, re.DOTALL)


def july(hour, minute=0, day=14):
    return datetime(2026, 7, day, hour, minute, tzinfo=UTC)


def told(verdict):
    return [(each.unit, each.line, each.code) for each in verdict.findings]


def test_the_example_in_the_docs_means_what_it_says_and_gets_the_reply_shown():
    verdict = validate_document(EXAMPLE.encode(), july(9))
    levels = {
        Level.PN: [Segment(july(11), 0, july(11, 30), 120)],
        Level.MEL: [Segment(july(9, 5), 400, july(4, day=15), 400)],
        Level.SEL: [Segment(july(10), 100, NEVER, 100)],
    }
    dynamics = {"RURE": Steps((2.5, 10), (100,)), "NDZ": 85, "MNZT": 240, "MDV": 600, "MDP": 120}
    sets = [pairs(july(11), july(13), (-1, -50, 60, 45), (1, 50, "95.5", 80))]
    assert verdict.accepted == {"GEN-1": UnitData(levels, sets, dynamics | {"LTCS": Steps((5, 20), (30,))})}
    reply, schema = edt_star.format_reply(verdict, july(9)), etree.XMLSchema(file=str(edt_star.SCHEMA))
    assert reply.decode().partition("\n")[2] == REPLY
    assert schema.validate(etree.fromstring(EXAMPLE))
    assert schema.validate(etree.fromstring(reply))


def test_each_type_is_its_own_kind_of_data():
    kinds = {
        "Notification": {"QUIESCENT": "QPN"},
        "MaximumLimit": {"MAX_IMPORT": "MIL"},
        "StableLimit": {"STABLE_IMPORT": "SIL"},
        "RunRates": {"RUN_DOWN_EXPORT": "RDRE", "RUN_UP_IMPORT": "RURI", "RUN_DOWN_IMPORT": "RDRI"},
        "Notice": {"DELIVER_OFFERS": "NTO", "DELIVER_BIDS": "NTB"},
        "MinimumTime": {"ZERO_TIME": "MZT"},
    }
    for element, name, kind in ((element, *each) for element, own in kinds.items() for each in own.items()):
        zero = {"From": 0, "To": 0} if kind in list(Level) else {}
        data = validate_document(document(record(element, Type=name, **zero))).accepted["GEN-1"]
        assert [*data.levels, *data.dynamics] == [kind]


DECLARED = '<?xml version="1.0" encoding="{}"?>' + EXAMPLE.replace("\n", "<!-- £ -->\n", 1)


@pytest.mark.parametrize(
    "content",
    [
        DECLARED.format("UTF-8").encode("utf-8-sig"),
        DECLARED.format("UTF-16").encode("utf-16"),
        DECLARED.format("utf-16").encode(),
        DECLARED.format("UTF-8").encode("cp1252"),
        EXAMPLE.replace("\n", "\r\n").encode(),
        re.sub("<(/?)", r"<\1e:", EXAMPLE).replace("xmlns", "xmlns:e").encode(),
        re.sub('="([^"u]*)"', r"=' \1 '", EXAMPLE).encode(),
        EXAMPLE.replace('"120"', f'"+{"0" * 5000}120"').replace("95.50", "95.5" + "0" * 20).encode(),
    ],
    ids=["BOM", "UTF-16", "wrongly declared", "Windows-1252", "CRLF", "prefixed", "spaced", "zeros"],
)
def test_a_document_reads_the_same_however_it_was_saved(content):
    verdict, clean = validate_document(content, july(9)), validate_document(EXAMPLE.encode(), july(9))
    assert (verdict.accepted, told(verdict)) == (clean.accepted, told(clean))


def test_a_price_keeps_no_more_than_two_places():
    given = (record("BidOffer", Pair=it, From=it, To=it, Offer="50.5000", Bid="-0.0") for it in (-1, 1))
    pair = validate_document(document(*given)).accepted["GEN-1"].pair_sets[0].pairs[0]
    assert (str(pair.offer), str(pair.bid)) == ("50.50", "0.0")


def test_bst_is_an_hour_ahead_all_through_the_day_that_the_clocks_go_back():
    limit = record("MaximumLimit", Start="2026-10-24T05:00:00", End="2026-10-25T06:00:00")
    verdict = validate_document(
        document(limit, Date="2026-10-24", DateTimeIndicator="BST"), datetime(2026, 10, 23, tzinfo=UTC)
    )
    [segment] = verdict.accepted["GEN-1"].levels[Level.MEL]
    assert (f"{segment.start:%d %H:%M}", f"{segment.end:%d %H:%M}") == ("24 04:00", "25 05:00")


def test_a_malformed_record_rejects_its_own_unit_alone_and_every_fault_is_told():
    verdict = validate_document(
        document(
            record("Notification", End="12:10", From="ten", To=None),
            record("Notification", Start="12:10", To=501),
            record("RunRates", [(Decimal("0.02"), None)], Unit="GEN-2"),
            record("RunRates", [(1, None), (0, 5)]),
        )
    )
    assert verdict.accepted["GEN-2"].dynamics == {Parameter.RURE: Steps((Decimal("0.02"),))}
    assert [(each.unit, each.line, each.why) for each in verdict.findings] == [
        ("GEN-1", 2, "From is 'ten', and must be a whole number of MW from -9999 to 9999."),
        ("GEN-1", 2, "To is missing, and must be a whole number of MW from -9999 to 9999."),
        ("GEN-1", 3, "To is 501 MW, above the unit's Connection Entry Capacity of 500 MW."),
        ("GEN-1", 5, "Rate of Step 2 is '0', and must be from 0.02 to 999, with at most 2 decimal places."),
    ]
    assert verdict.findings[1].record == record("Notification", End="12:10", From="ten", To=None)


def test_rules_that_need_the_agent_or_the_register_are_skipped_without_them():
    content = document(record("Notification", Unit="THEIRS", From=5, To=6), record("Notice", Unit="GEN-9"))

    def codes(agent, register):
        return [each.code for each in edt_star.validate(content, agent=agent, notified=NOW, register=register).findings]

    assert codes(AGENT, REGISTER) == [*edt_star.NEED_AGENT, "Unit.Unknown"], "another's capacity is not given away"
    assert codes(None, REGISTER) == ["Notification.To.VR-2", "Unit.Unknown"]
    assert set(codes(None, REGISTER)) < set(edt_star.NEED_REGISTER)
    assert codes(AGENT, None) == []


def test_past_the_cap_each_unit_still_has_its_first_fault():
    faulty = [record("Notice", Value=-1)] * edt_star.MAX_FINDINGS
    assert len(validate_document(document(*faulty)).findings) == edt_star.MAX_FINDINGS
    verdict = validate_document(
        document(*faulty * 2, record("Notice", Unit="GEN-2", Value=-1), record("Notice", Unit="NO-EDL"))
    )
    assert [each.code for each in verdict.findings[edt_star.MAX_FINDINGS :]] == ["Notice.Value.VX-1", "Document.More"]
    assert (verdict.rejected, list(verdict.accepted)) == (["GEN-1", "GEN-2"], ["NO-EDL"])


def test_a_fault_far_down_a_document_has_its_own_line():
    verdict = validate_document(
        document("\n" * 70_000, record("Notice", Value=-1), "\n" * 5, record("RunRates", [(0, None)]))
    )
    assert [each.line for each in verdict.findings] == [70_003, 70_010]


def test_too_many_units_and_too_deep_a_nest_fail_the_whole_document():
    crowd = (record("Notice", Unit=f"U{each}") for each in range(edt_star.MAX_UNITS + 1))
    assert told(validate_document(document(*crowd))) == [(None, None, "Document.Size")]
    assert told(validate_document(document("<a>" * 300 + "</a>" * 300))) == [(None, 2, "Document.XML")]


def test_an_entity_is_refused_and_never_read(tmp_path):
    (secret := tmp_path / "secret").write_text("hush")
    entity = f'<!DOCTYPE Submission [<!ENTITY it SYSTEM "{secret.as_uri()}">]>'.encode()
    for content in (document("&it;"), document(record("Notice", Unit="&it;"))):
        assert [each.why for each in validate_document(entity + content).findings] == [
            "A submission may not have a DOCTYPE."
        ]


def test_threads_do_not_see_each_others_faults():
    documents = [document(*[record("CancelSync", **{name: -1})] * 100) for name in ("Time1", "Time2", "Time3")] * 4
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(validate_document, documents)) == list(map(validate_document, documents))
