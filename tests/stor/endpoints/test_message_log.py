import zlib

import pytest

from asdp.core.monitoring import message_log
from tests.support.platform import ok
from tests.support.xml import CALLBACK_LOGIN, EVENING, LOGIN, MORNING, at, security, window


def everything_logged(platform):
    with platform.database.read() as tx:
        rows = tx.execute(message_log.table.select()).all()
    return "\n".join(f"{row[:-1]} {zlib.decompress(row.body).decode() if row.body else ''}" for row in rows)


def test_a_whole_exchange_is_logged_with_verdicts_reasons_and_xml(ready):
    platform, dui = ready.platform, ready.run()
    platform.wait()
    entries = platform.log(contract_id=ready.id)[::-1]
    assert [(each["direction"], each["service"], each["verdict"]) for each in entries] == [
        ("in", "Availability", "accepted"),
        ("out", "AvailabilityConfirmation", "delivered"),
        ("out", "RealtimeMeteringNack", "delivered"),
        ("out", "Instruction", "delivered"),
        ("in", "DispatchConfirmation", "accepted"),
    ]
    assert entries[3]["why"] == f"START {dui}: 10 MW at £150/MWh. The provider answered 200."
    assert all(f"{each['service']}Details" in platform.xml_of(each) for each in entries)


def test_a_late_price_is_explained_in_a_sentence(unit):
    unit.platform.go_to(at("14:31:07"))
    unit.declare(window(EVENING, price=99), window((at("16:00", 1), at("20:30", 1)), 10))
    (entry,) = unit.platform.log(service="Availability")
    assert (entry["verdict"], entry["code"]) == ("partly_accepted", "AS_Error30")
    assert "the price arrived at 14:31:07Z; this window's gate closed at 14:30:00Z" in entry["why"]


def test_an_accepted_reading_is_its_own_record_and_a_refused_one_keeps_its_xml(unit):
    ok(unit.meter(1))
    unit.meter(2, time=at("12:00:07", -1))
    (entry,) = unit.platform.log(service="RealtimeMetering")
    assert (entry["verdict"], "<MeterReading>2<" in unit.platform.xml_of(entry)) == ("refused", True)


MISPLACED = {
    "in its place": lambda xml: xml,
    "swapped with the username": lambda xml: xml.replace(security(), security(LOGIN[::-1])),
    "in a misspelt element": lambda xml: xml.replace("Password>", "Pasword>"),
    "in an attribute": lambda xml: xml.replace("<Username>", f'<Username password="{LOGIN[1]}">'),
    "in the Body too": lambda xml: xml.replace("<ServiceType>", f"<Password>{LOGIN[1]}</Password><ServiceType>"),
    "with a bare ampersand": lambda xml: xml.replace("inbound s3cret", "inbound &s3cret"),
    "with a bare bracket": lambda xml: xml.replace("inbound s3cret", "inbound <s3cret"),
    "in CDATA that is never closed": lambda xml: xml.replace(f"{LOGIN[1]}<", f"<![CDATA[{LOGIN[1]}<"),
    "in a comment that runs into the Body": lambda xml: xml.replace(LOGIN[1], f"<!--{LOGIN[1]}").replace("STOR_", "--"),
    "after another secret that has parts": lambda xml: xml.replace(
        "<UsernameToken>", "<KeyInfo><a/></KeyInfo><UsernameToken>"
    ),
    "in a message cut short": lambda xml: xml[:-30],
    "in SOAP 1.2": lambda xml: xml.replace("schemas.xmlsoap.org/soap/envelope/", "www.w3.org/2003/05/soap-envelope"),
    "in JSON": lambda _: f'{{"password": "{LOGIN[1]}"}}',
}


@pytest.mark.parametrize("rewrite", MISPLACED.values(), ids=MISPLACED)
def test_no_password_reaches_the_log_or_a_reply(unit, rewrite):
    response = unit.platform.soap("Availability", rewrite(unit.message("Availability", window(MORNING, 10, 150))))
    unit.platform.wait()
    assert unit.platform.log(direction="in")
    assert "s3cret" in LOGIN[1]
    assert "s3cret" in CALLBACK_LOGIN[1]
    assert "s3cret" not in everything_logged(unit.platform) + response.text


def test_the_log_tells_a_wrong_password_from_an_unknown_name(unit):
    unit.meter(login=(LOGIN[0], "guess"))
    unit.meter(login=("nobody", "guess"))
    assert [(each["provider"], each["why"].partition(": ")[2]) for each in unit.platform.log()] == [
        (None, "no provider has that username."),
        (LOGIN[0], "the password is wrong."),
    ]


def test_the_log_is_searched_as_plain_text_and_paged(unit):
    for contract_id in ("100%", "1000", "1_00"):
        unit.meter(contract_id=contract_id)
    platform = unit.platform
    assert [each["contract_id"] for each in platform.log(q="0%25")] == ["100%"]
    assert [each["contract_id"] for each in platform.log(q="1_0")] == ["1_00"]
    first = platform.log(q="invalid contractid", limit=2)
    rest = platform.log(q="invalid contractid", before=first[-1]["id"])
    assert [each["contract_id"] for each in first + rest] == ["1_00", "1000", "100%"]
