"""What a check says would come back is what a platform sends back."""

import re
from datetime import timedelta

import pytest
from lxml import etree

from tests.support.checking import check, errors, message, run
from tests.support.platform import fault, ok
from tests.support.xml import DAWN, DAY, EVENING, LOGIN, MORNING, OPTIONAL, at, seconds, tags, whole_day, window, z

pytestmark = pytest.mark.one_store

TERM = ["--term-start", DAY, "--term-end", DAY + timedelta(days=1)]
FACTS = ["--contract", "U-1", "--prequalified-mw", 20, "--first-declaration", *TERM]


def platforms_codes(unit, service, text):
    confirming = f"{service}Confirmation"
    before, response = len(unit.got(confirming)), unit.platform.soap(service, text)
    if not response.ok:
        return {etree.fromstring(response.content).findtext(".//faultstring").partition(":")[0]}
    unit.platform.wait()
    reasons = (
        each.root.xpath("//*[contains(local-name(), 'Reason')]/text()") for each in unit.got(confirming)[before:]
    )
    return {code for each in reasons for joined in each for code in joined.split(";")}


def checks_codes(text, now, *options):
    result = check(text, *FACTS, *options, now=now)
    return set(re.findall('refused with the fault "(.*)"', result.stdout)) or {code for _, code in errors(result)}


def test_good_and_bad_messages(unit):
    now = unit.platform.now
    reading = tags(DateTimeOfMeterReading=now, MeterReading=1)
    declarations = [
        window(MORNING, 10, 150),
        window(MORNING, 21) + window(EVENING, 10) * 2,
        window(DAWN, price=150),
        "".join(window(span, 5 + place) for place, span in enumerate(OPTIONAL)),
        window((at("06:00", -1), at("13:00", -1)), 10, 150),
        window(MORNING, "ten"),
        window(MORNING, 10) * 2001,
    ]
    cases = [("Availability", message("Availability", each)) for each in declarations] + [
        ("Availability", message("Availability", declarations[0], stamp=now - seconds(61))),
        ("Availability", message("Availability", declarations[1], contract_id="U-2")),
        ("RealtimeMetering", message("RealtimeMetering", reading)),
        ("RealtimeMetering", message("RealtimeMetering", reading, stamp=now + seconds(31))),
        ("RealtimeMetering", message("RealtimeMetering", reading, stamp=now + seconds(61))),
        ("RealtimeMetering", message("RealtimeMetering", reading, contract_id="")),
        ("RealtimeMetering", message("RealtimeMetering", reading).replace("<Password>", '<Password Type="Digest">')),
        ("SettlementMetering", message("SettlementMetering", "".join(whole_day()[1:]))),
        ("SettlementMetering", message("SettlementMetering", "".join(whole_day(DAY - timedelta(days=2))))),
    ]
    answers = [platforms_codes(unit, service, text) for service, text in cases]
    assert [checks_codes(text, now) for _, text in cases] == answers
    assert (answers.count(set()), len(set().union(*answers))) == (2, 16)


def test_confirmations_of_a_real_instruction(ready, tmp_path):
    instruction, now = ready.dispatch(), ready.platform.now
    (path := tmp_path / "start.xml").write_bytes(etree.tostring(instruction.root))
    assert errors(check(path.read_bytes(), "--declared-mw", 10, now=now)) == []
    for dui, action, response in [("D0", "START", "ACCEPTED"), (instruction["DUI"], "STOP", "ERROR")]:
        text = message("DispatchConfirmation", tags(DUI=dui, Instruction=action, ResponseCode=response), stamp=now)
        assert checks_codes(text, now, "--confirms", path) == {fault(ready.platform.soap("DispatchConfirmation", text))}


def test_a_platform_accepts_the_samples(unit):
    ok(unit.edit(prequalified_mw=3, end_date=str(DAY + timedelta(days=9))))
    unit.platform.put_clock_at(now := at("00:30:07", 2))
    for service in ("Availability", "RealtimeMetering", "SettlementMetering"):
        text = run("sample", service, "--at", z(now), "--contract", "U-1").stdout
        signed = text.replace("your-username", LOGIN[0]).replace("your-password", LOGIN[1])
        assert platforms_codes(unit, service, signed) == set()
    assert len(unit.got("AvailabilityConfirmation")) == len(unit.got("SettlementMeteringConfirmation")) == 1
