"""`Client`, through its public names, against a platform."""

import asyncio
from datetime import date, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from asdp.provider import Action, Client, Fault, Instruction, Login, Response, ServiceType, ticks, windows
from tests.support.provider import soon
from tests.support.xml import DAY, EVENING, LOGIN, MORNING, at, z

pytestmark = pytest.mark.one_store

NAIVE = datetime.fromisoformat("2026-01-14T07:00")


def refusal(call):
    with pytest.raises(Fault) as raised:
        asyncio.run(call)
    return raised.value


def test_declare_takes_windows_or_pairs_and_numbers_or_functions(unit, client):
    def declare(*arguments, **options):
        return unit.next("AvailabilityConfirmation", lambda: asyncio.run(client.declare("U-1", *arguments, **options)))

    assert declare(windows(DAY), mw=lambda it: 5 if it.optional else 10, price=99.9).window_reasons == [None] * 5
    paris = tuple(each.astimezone(ZoneInfo("Europe/Paris")) for each in MORNING)
    assert declare(iter([paris]), mw=Decimal(12)).window_reasons == [None]
    unit.platform.go_to(at("07:00"))
    assert (Decimal(str(unit.view["mw"])), Decimal(str(unit.view["price"]))) == (12, Decimal("99.9"))


def test_meter_sends_the_latest_quarter_minute_and_any_float(ready, client):
    ready.platform.wait(7)
    for mw, tick in [(1e-07, "07:00:15"), (0.1 + 0.2, "07:00:30"), (np.float32(2.5), "07:00:45")]:
        ready.platform.wait(15)
        asyncio.run(client.meter("U-1", mw))
        assert (float(ready.view["meter_mw"]), ready.platform.extract("rtm")[-1]["time"]) == (mw, z(at(tick)))


def start(dui):
    head = {"service_type": ServiceType.STOR_OPT, "contract_id": "U-1", "stamp": at("07:00")}
    return Instruction(**head, dui=dui, action=Action.START)


def test_confirm_starts_the_unit(ready, client):
    asyncio.run(client.confirm(start(ready.dispatch()["DUI"]), Response.ACCEPTED))
    assert ready.state == "running"


@pytest.mark.parametrize(
    ("codes", "sent"),
    [((), "DCS_Error99"), ("DCS_Error2", "DCS_Error2"), (["DCS_Error2", "DCS_Error3"], "DCS_Error2;DCS_Error3")],
)
def test_an_error_carries_its_codes(provider, codes, sent):
    asyncio.run(Client(provider.url, Login(*LOGIN)).confirm(start("D1"), Response.ERROR, codes))
    assert [each["ErrorCode"] for each in provider.received] == [sent]


def test_file_takes_arrays(unit, client):
    unit.platform.put_clock_at(at("09:00", 1))
    asyncio.run(client.file("U-1", DAY, np.full(1440, 1.25), np.zeros(1440)))
    (confirmation,) = soon(lambda: unit.got("SettlementMeteringConfirmation"))
    assert (confirmation["Confirmation"], confirmation["StartDateTime"]) == ("ACCEPTED", z(at("05:00")))


def test_a_refusal_is_a_fault_in_the_specifications_words(unit, client):
    fault = refusal(client.declare("nobody", [EVENING], mw=1))
    assert (fault.message, fault.code, fault.status) == ("Invalid ContractID", "Client", 500)
    assert refusal(client.file("nobody", DAY, [0] * 1440)).status == 400
    stranger = Client(unit.platform.url, Login(LOGIN[0], "not the s3cret"))
    assert str(refusal(stranger.meter("U-1", 0))) == "Invalid username or password"


def test_with_no_platform_the_fault_says_whether_to_try_again(provider):
    away = refusal(Client(provider.dead_url, Login(*LOGIN)).meter("U-1", 0))
    assert (away.message, away.code, away.status, "refused" in away.why) == ("No reply", "Server", 0, True)
    for status, code in [(502, "Server"), (429, "Server"), (404, "Client")]:
        provider.answers("RealtimeMetering", status)
        fault = refusal(Client(provider.url, Login(*LOGIN)).meter("U-1", 0))
        assert (fault.message, fault.code, fault.status) == (f"HTTP {status}", code, status)


def test_a_client_works_before_inside_and_after_its_blocks(provider):
    async def use(client):
        await client.meter("U-1", 1)
        async with client:
            async with client:
                await client.meter("U-1", 2)
            await client.meter("U-1", 3)
        await client.meter("U-1", 4)

    asyncio.run(use(Client(provider.url + "/", Login(*LOGIN))))
    assert [each["MeterReading"] for each in provider.received] == ["1", "2", "3", "4"]


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda it: it.meter("U-1", float("nan")), "mw must be a finite number, not nan"),
        (lambda it: it.meter("U-1", None), "mw must be a finite number, not None"),
        (lambda it: it.meter("U-1", 1, NAIVE), "has no time zone"),
        (lambda it: it.declare("U-1", [MORNING], price=float("inf")), "price must be a finite number"),
        (lambda it: it.declare("U-1", [(NAIVE, NAIVE)]), "has no time zone"),
        (lambda it: it.declare("U-1", []), "at least one window"),
        (lambda it: it.file("U-1", DAY, [0] * 1439 + [np.nan]), r"mw\[1439\] must be"),
        (lambda it: it.file("U-1", DAY, [0] * 1440, []), "1,440 minutes, and headroom 0"),
        (lambda it: it.file("U-1", date(2026, 10, 24), [0] * 1440), "1,500 minutes, and mw 1,440"),
        (lambda it: it.file("U-1", at("07:00"), [0] * 1440), "named by a date"),
    ],
)
def test_a_bad_value_is_named_and_nothing_is_sent(provider, call, said):
    with pytest.raises((ValueError, TypeError), match=said):
        asyncio.run(call(Client(provider.url, Login(*LOGIN))))
    assert provider.received == []


def test_bad_settings_are_named(provider, tmp_path):
    with pytest.raises(ValueError, match="no time zone"):
        asyncio.run(Client(provider.url, Login(*LOGIN), now=lambda: NAIVE).meter("U-1", 1))
    with pytest.raises(ValueError, match="must start with http"):
        Client(provider.url.removeprefix("http://"), Login(*LOGIN))
    with pytest.raises(ValueError, match="with no /soap"):
        Client(f"{provider.url}/soap/v2/Availability", Login(*LOGIN))
    with pytest.raises(ValueError, match=r"no \.wsdl file"):
        Client(provider.url, Login(*LOGIN), wsdl_dir=str(tmp_path))


def test_ticks_and_windows_follow_the_clock(monkeypatch):
    moments = iter([at("13:30:14.999"), at("13:30:15"), at("13:30:15"), at("13:30:50"), at("13:30:50")])
    monkeypatch.setattr("asdp.provider._client.real_now", lambda: next(moments, at("13:31")))

    async def three():
        stream = ticks()
        return [await anext(stream) for _ in range(3)]

    assert asyncio.run(three()) == [at("13:30"), at("13:30:15"), at("13:30:45")]
    assert windows() == windows(DAY)[2:] + windows(date(2026, 1, 15))
