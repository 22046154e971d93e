"""Each finding has its code, and names the line that causes it."""

from datetime import timedelta

import pytest

from asdp.core.errors import Invalid
from tests.support.checking import NOON, blamed, check, errors, message
from tests.support.xml import DAWN, DAY, EVENING, MORNING, at, minute, offer_bid, seconds, tags, whole_day, window, z

FILED = at("06:00", 1)
OLD = NOON - seconds(61)


@pytest.mark.parametrize(
    ("bad", "options", "code", "cause"),
    [
        (window((at("16:10"), at("17:00")), 10), [], "AS_Error3", tags(StartDateTime=at("16:10"))),
        (window((at("06:00", -2), at("13:00", -2)), 0), [], "AS_Error4", tags(EndDateTime=at("13:00", -2))),
        (window(EVENING, bids=offer_bid(10, availability_price=7)), [], "AS_Error7", tags(AvailabilityPrice=7)),
        (window((at("06:00", -1), at("13:00", -1)), 11), [], "AS_Error11", tags(BreakPoint=11)),
        (
            window((at("06:00", 1), at("13:00", 1)), 10),
            ["--term-end", DAY],
            "AS_Error24",
            tags(StartDateTime=at("06:00", 1)),
        ),
        (window(EVENING, bids=offer_bid(10, number=2)), [], "AS_Error25", tags(OfferBid_Number=2)),
        (
            window(EVENING, bids=offer_bid(10) + offer_bid(9).replace("Bid>", "Bid >", 1)),
            [],
            "AS_Error26",
            "<OfferBid >",
        ),
        (window((at("06:00", -1), at("13:00", -1)), price=9), [], "AS_Error30", tags(UtilisationPrice=9)),
        (window(EVENING, 2.5), [], "AS_Error31", tags(BreakPoint=2.5)),
        (window(EVENING, 21), ["--prequalified-mw", 20], "AS_Error31", tags(BreakPoint=21)),
        (window(EVENING), [], "AS_Error32", "<OfferBid>"),
    ],
)
def test_an_invalid_window(bad, options, code, cause):
    text = message("Availability", window(MORNING, 10, 150) + bad)
    assert blamed(text, *options) == [(code, cause)]
    assert f"1 of 2 windows accepted; the confirmation has {code}." in check(text, *options).stdout


def test_what_was_not_given_is_assumed_and_named():
    text = message("Availability", window(MORNING, 5000))
    unaided = check(text)
    assert errors(unaided) == []
    for unknown in ("the login", "whose contract", "term", "prequalified MW", "earlier declarations", "seasons"):
        assert unknown in unaided.stdout.splitlines()[-1]
    aided = check(text, "--prequalified-mw", 5000, "--contract", "U-1", "--term-start", DAY, "--term-end", DAY).stdout
    assert not any(known in aided for known in ("whose contract", "term", "prequalified"))
    assert "from 3 to the prequalified MW" in check(message("Availability", window(MORNING, 2))).stdout


def test_a_price_for_one_optional_window_needs_an_earlier_declaration():
    text = message("Availability", window(DAWN, price=150))
    assert errors(check(text)) == []
    assert "warning: unless the day has been declared before, it gets AS_Error29" in check(text).stdout
    assert blamed(text, "--first-declaration") == [("AS_Error29", "<AvailabilityWindow>")]


def test_a_calendar_file_replaces_the_built_in_windows(tmp_path):
    calendar = tmp_path / "seasons.csv"
    calendar.write_text("Date,Season,WD_NWD,Window 1 Start Time,Window 1 End Time\n14/01/2026,19.5,WD,07:00,12:00\n")
    text = message("Availability", window((at("07:00"), at("12:00")), 10))
    assert [code for _, code in errors(check(text))] == ["AS_Error3"]
    assert errors(check(text, "--seasons", calendar)) == []


def with_minute(replacement, place=700):
    minutes = whole_day()
    minutes[place] = replacement
    return minutes


@pytest.mark.parametrize(
    ("minutes", "code", "place", "offset"),
    [
        (with_minute(minute(at("16:40"), None)), "SS_Error6", 700, 0),
        (with_minute(""), "SS_Error7", 700, 0),
        (whole_day()[:-3], "SS_Error7", 1436, 0),
        ([minute(at("05:00"), 0, 1), *whole_day()[1:]], "SS_Error8", 1, 0),
        ([*whole_day(), minute(at("05:00", 1))], "SS_Error9", 1440, 1),
        (with_minute(minute(at("16:40")) + minute(at("05:00"))), "SS_Error99", 701, 1),
        (with_minute(minute(at("16:40")) + minute("2026-01-14T17:40:00.1234567+01:00")), "SS_Error99", 701, 1),
    ],
)
def test_a_settlement_file_is_blamed_at_its_first_bad_minute(minutes, code, place, offset):
    text = message("SettlementMetering", "".join(minutes), stamp=FILED)
    starts = [number for number, each in enumerate(text.split("\n"), 1) if each == "<MeterReadingWindow>"]
    assert errors(check(text, now=FILED)) == [(starts[place] + offset, code)]


def test_warnings_do_not_fail_a_message():
    late = FILED + timedelta(days=1)
    reading = tags(DateTimeOfMeterReading=NOON, MeterReading=1, AvailableHeadroom=2)
    for result, warning in [
        (check(message("SettlementMetering", "".join(whole_day()), stamp=late), now=late), "warning: it is late"),
        (check(message("RealtimeMetering", reading)), ":16: warning: AvailableHeadroom is not used"),
        (check(confirmation(QDelta=1)), ":15: warning: QDelta is not used"),
    ]:
        assert errors(result) == []
        assert warning in result.stdout


def confirmation(dui="D1", action="START", response="ACCEPTED", error=None, stamp=NOON, **more):
    inner = tags(DUI=dui, **more, Instruction=action, ResponseCode=response, ErrorCode=error)
    return message("DispatchConfirmation", inner, stamp=stamp)


def instruction(dui="D1", action="START", stamp=NOON, contract_id="U-1", **more):
    inner = tags(DUI=dui, VolumeRequested=10, **more, Instruction=action)
    return message("Instruction", inner, stamp=stamp, contract_id=contract_id)


def confirmed(*reasons, file_reason=None):
    windows = (
        tags(StartDateTime=start, EndDateTime=end, Validation="INVALID", WindowReason=reason)
        for (start, end), reason in zip((MORNING, EVENING), reasons, strict=True)
    )
    inner = "".join(f"<AvailabilityWindow>{each}</AvailabilityWindow>" for each in windows)
    return message("AvailabilityConfirmation", inner + tags(Confirmation="ACCEPTED", FileReason=file_reason))


@pytest.mark.parametrize(
    ("text", "options", "code", "cause"),
    [
        (confirmation(response="ERROR"), [], "Invalid ErrorCode", tags(ResponseCode="ERROR")),
        (confirmation(response="ERROR", error="Oops"), [], "Invalid ErrorCode", tags(ErrorCode="Oops")),
        (confirmation(dui=" D1"), [], "Invalid DUI", tags(DUI=" D1")),
        (confirmation(), ["--contract", "U-2"], "Invalid ContractID", tags(ContractID="U-1")),
        (instruction(), ["--contract", "U-2"], "DCS_Error1", tags(ContractID="U-1")),
        (instruction(), ["--declared-mw", 9], "DCS_Error2", tags(VolumeRequested=10)),
        (instruction(stamp=OLD), [], "DCS_Error3", tags(DateTimeStamp=OLD)),
        (instruction(DroopPercentage=4), [], "DCS_Error5", tags(DroopPercentage=4)),
        (instruction(dui="E-D1"), [], "DCS_Error99", tags(DUI="E-D1")),
        (confirmed("AS_Error3", "Oops"), [], "Invalid Reason in File or Window", tags(WindowReason="Oops")),
        (confirmed(None, None, file_reason="Oops"), [], "Invalid Reason in File or Window", tags(FileReason="Oops")),
        (
            message("RealtimeMeteringNack", tags(StartDateTime=OLD, EndDateTime=NOON, ErrorCode="Oops")),
            [],
            "Invalid ErrorCode",
            tags(ErrorCode="Oops"),
        ),
        (
            message("SettlementMeteringConfirmation", tags(Confirmation="ACCEPTED"), stamp=OLD),
            [],
            "Invalid DateTimeStamp",
            tags(DateTimeStamp=OLD),
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and "<" not in value else "",
)
def test_confirmations_and_callbacks(text, options, code, cause):
    assert blamed(text, *options) == [(code, cause)]


@pytest.mark.parametrize(
    ("earlier", "text", "expected"),
    [
        (instruction("E-D1", "STOP"), confirmation("E-D1", "STOP"), []),
        (instruction("E-D1", "STOP"), confirmation("D1", "STOP"), [("Invalid DUI", tags(DUI="D1"))]),
        (
            instruction(),
            confirmation(action="STOP"),
            [("Unexpected 'STOP' instruction type received", tags(Instruction="STOP"))],
        ),
        (instruction(stamp=NOON - seconds(120)), confirmation(), []),
        (instruction(stamp=NOON - seconds(121)), confirmation(), [("SLA breach", tags(DateTimeStamp=NOON))]),
        (instruction(contract_id="U-2"), confirmation(), [("Invalid ContractID", tags(ContractID="U-1"))]),
        (
            message("Availability", window(MORNING, 10)),
            confirmed(None, None),
            [("Invalid StartDateTime and EndDateTime", tags(StartDateTime=EVENING[0]))],
        ),
    ],
    ids=lambda _: "",
)
def test_a_confirmation_is_held_against_what_it_confirms(tmp_path, earlier, text, expected):
    (path := tmp_path / "earlier.xml").write_text(earlier)
    assert errors(check(text)) == []
    assert blamed(text, "--confirms", path) == expected


def test_a_message_that_it_cannot_confirm_is_refused(tmp_path):
    (path := tmp_path / "earlier.xml").write_text(instruction())
    with pytest.raises(Invalid, match="AvailabilityConfirmation does not confirm Instruction"):
        check(confirmed(None, None), "--confirms", path)


def test_an_old_stamp_alone_earns_a_hint():
    hint = f"--at {z(OLD)}"
    for text in (
        confirmation(stamp=OLD),
        instruction(stamp=OLD),
        message("Availability", window(MORNING, 10), stamp=OLD),
    ):
        assert hint in check(text).stdout
        assert errors(check(text, "--at", z(OLD))) == errors(check(text, "--at", "stamp")) == []
    assert "--at" not in check(confirmation(response="ERROR", stamp=OLD)).stdout
    assert "--at" not in check(confirmation(stamp=NOON + timedelta(hours=1))).stdout
