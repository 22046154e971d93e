"""Section 3.5, judged with no store."""

from datetime import timedelta
from decimal import Decimal

import pytest

from asdp.core.soap.envelope import parse_envelope
from asdp.stor.endpoints.catalogue import load_services
from asdp.stor.rules import availability
from asdp.stor.rules.calendar import Calendar
from tests.support.contract import CONTRACT
from tests.support.xml import (
    AFTERNOON,
    DAWN,
    EVENING,
    MORNING,
    NIGHT,
    OPTIONAL,
    at,
    offer_bid,
    seconds,
    tags,
    window,
    wrap,
)

EVE = at("12:00", -1)


def judge(*windows, now=EVE, stamp=None, declared=()):
    inner = tags(ServiceType="STOR", ContractID="U-1") + "".join(windows) + tags(DateTimeStamp=stamp or now)
    message = load_services()["Availability"].read(parse_envelope(wrap("Availability", inner).encode()))
    return availability.validate_availability(
        message, contract=CONTRACT, calendar=Calendar(), declared=declared, now=now
    )


def codes(*windows, **options):
    return [each.reason for each in judge(*windows, **options).confirmation.windows]


def shifted(span, **by):
    return span[0] + timedelta(**by), span[1] + timedelta(**by)


@pytest.mark.parametrize("span", [shifted(MORNING, minutes=30), (MORNING[0], EVENING[1]), MORNING[::-1]])
def test_as_error3_a_window_must_match_the_calendar_at_both_ends(span):
    assert codes(window(span, 10, 150), window(EVENING, 10, 150)) == ["AS_Error3", None]


def test_as_error3_says_when_a_window_is_exactly_an_hour_out():
    assert "British Summer Time marked Z" in judge(window(shifted(MORNING, hours=1), 10)).why


def test_as_error4_a_window_has_ended_at_its_end():
    assert codes(window(MORNING, 0), now=at("12:59:59")) == [None]
    assert codes(window(MORNING, 0), now=at("13:00")) == ["AS_Error4"]


def test_as_error7_even_a_zero_availability_price():
    assert codes(window(MORNING, bids=offer_bid(10, 150, availability_price=0))) == ["AS_Error7"]


@pytest.mark.parametrize("skew", [-60.001, 60.001])
def test_as_error9_a_skewed_stamp_rejects_the_whole_file(skew):
    judgement = judge(window(MORNING, 10, 150), stamp=EVE + seconds(skew))
    confirmation = judgement.confirmation
    assert (confirmation.confirmation, confirmation.reason, confirmation.windows) == ("REJECTED", "AS_Error9", ())
    assert judgement.accepted == []


@pytest.mark.parametrize("skew", [-60, 60])
def test_ruling_2_sixty_seconds_of_skew_are_allowed(skew):
    assert codes(window(MORNING, 10, 150), stamp=EVE + seconds(skew)) == [None]


def test_ruling_2_a_message_exactly_at_a_gate_is_late():
    assert codes(window(EVENING, 10, 150), now=at("14:29:59.999999")) == [None]
    assert codes(window(EVENING, 10, 150), now=at("14:30")) == ["AS_Error11;AS_Error30"]


def test_as_error11_an_optional_windows_mw_gate_is_midnight():
    day = [window(span, 5) for span in OPTIONAL]
    assert codes(*day, now=at("23:59:59", -1)) == [None] * 3
    assert codes(*day, now=at("00:00")) == ["AS_Error11"] * 3


def test_ruling_15_after_the_gate_0_is_an_emergency_and_no_breakpoint_is_no_as_error11():
    (withdrawal,) = judge(window(EVENING, 0), now=at("14:30")).accepted
    (ordinary,) = judge(window(EVENING, 0), now=at("14:29")).accepted
    assert (withdrawal.withdrawn_from, ordinary.withdrawn_from) == (EVENING[0], None)
    assert codes(window(NIGHT, price=80), now=at("14:30")) == [None]


def test_as_error24_a_window_outside_either_end_of_the_term():
    before, last, after = (shifted(NIGHT, days=-1), shifted(NIGHT, days=1), shifted(DAWN, days=2))
    assert codes(window(before, price=1), now=EVE) == ["AS_Error24"]
    assert codes(window(last, price=1), window(after, price=1), declared={last[0], after[0]}) == [None, "AS_Error24"]


@pytest.mark.parametrize("number", [None, 0, 2])
def test_as_error25_the_bid_must_be_number_1(number):
    assert codes(window(MORNING, bids=offer_bid(10, 150, number))) == ["AS_Error25"]


def test_as_error26_two_bids_in_a_window():
    assert codes(window(MORNING, bids=offer_bid(10, 150) * 2)) == ["AS_Error26"]


def test_as_error27_falls_on_every_copy_of_a_window():
    assert codes(window(MORNING, 10), window(EVENING, 10), window(MORNING, price=5)) == [
        "AS_Error27",
        None,
        "AS_Error27",
    ]


def test_as_error28_an_optional_emergency_needs_every_window_that_has_not_ended():
    assert codes(window(AFTERNOON, 0), now=at("13:30")) == ["AS_Error28"]
    assert codes(window(NIGHT, 0), now=at("13:30")) == ["AS_Error28"]
    assert codes(window(AFTERNOON, 0), window(NIGHT, 0), now=at("13:30")) == [None, None]
    assert codes(window(NIGHT, 0), now=at("16:00")) == [None]


@pytest.mark.parametrize(
    ("night", "expected"), [(window(NIGHT, 0, 5), "AS_Error28;AS_Error30"), (window(NIGHT, price=5), "AS_Error28")]
)
def test_ruling_18_each_must_be_validly_zeroed_and_a_firm_window_stands_alone(night, expected):
    assert codes(window(AFTERNOON, 0), window(EVENING, 0), night, now=at("15:00")) == ["AS_Error28", None, expected]


def test_ruling_18_an_ended_window_does_not_spoil_the_rest():
    assert codes(*(window(span, 0) for span in OPTIONAL), now=at("13:30")) == ["AS_Error4", None, None]


@pytest.mark.parametrize("mws", [(5, 5), (5, 5, 6), (5, 5, None), (0, 5, 5)])
def test_as_error29_a_days_optional_windows_come_together_with_one_mw(mws):
    given = [window(span, mw, 90) for span, mw in zip(OPTIONAL, mws, strict=False)]
    assert codes(*given, declared={DAWN[0]}) == ["AS_Error29"] * len(mws)


def test_ruling_17_the_code_falls_on_that_days_firm_windows_and_on_no_other_day():
    tomorrow = shifted(MORNING, days=1)
    assert codes(window(DAWN, 5), window(MORNING, 5), window(tomorrow, 5)) == ["AS_Error29", "AS_Error29", None]


def test_ruling_17_one_invalid_optional_window_spoils_its_day():
    given = window(DAWN, 5), window(AFTERNOON, 5), window(NIGHT, bids=offer_bid(5, number=2))
    assert codes(*given) == ["AS_Error29", "AS_Error29", "AS_Error25;AS_Error29"]


def test_ruling_17_prices_alone_must_cover_the_day_only_the_first_time():
    assert codes(window(NIGHT, price=90)) == ["AS_Error29"]
    assert codes(*(window(span, price=90) for span in OPTIONAL)) == [None] * 3
    assert codes(window(NIGHT, price=90), declared={DAWN[0]}) == [None]


def test_ruling_17_firm_windows_alone_need_no_optional_ones_and_do_not_count_as_them():
    assert codes(window(MORNING, 10, 150)) == [None]
    assert codes(window(NIGHT, price=90), declared={MORNING[0]}) == ["AS_Error29"]


def test_as_error30_a_price_at_the_gate_is_late():
    assert codes(window(AFTERNOON, price=99), now=at("11:29:59")) == [None]
    assert codes(window(AFTERNOON, price=99), now=at("11:30")) == ["AS_Error30"]


def test_as_error30_says_when_the_price_arrived_and_when_the_gate_closed():
    why = judge(window(EVENING, price=99), now=at("14:31:07")).why
    assert "the price arrived at 14:31:07Z; this window's gate closed at 14:30:00Z" in why


def test_ruling_16_an_emergency_redeclaration_takes_no_price_even_before_the_price_gate():
    assert codes(window(NIGHT, 0, 99), now=at("16:00")) == ["AS_Error28;AS_Error30"]


@pytest.mark.parametrize(
    ("mw", "code"),
    [(0, None), (3, None), ("20.0", None), *((mw, "AS_Error31") for mw in (-3, 2, "10.5", 21, "3." + "0" * 40 + "1"))],
)
def test_as_error31_mw_is_0_or_whole_from_3_to_the_prequalified(mw, code):
    assert codes(window(MORNING, mw)) == [code]


def test_as_error32_a_bid_needs_mw_or_a_price():
    assert codes(window(MORNING)) == ["AS_Error32"]


def test_as_error99_a_price_beyond_the_platforms_limit():
    assert codes(window(MORNING, 10, "-1000000.01"), window(EVENING, 10, 1_000_000)) == ["AS_Error99", None]


def test_the_deprecated_as_error2_as_error5_as_error6_and_as_error23_are_never_given():
    """A price, another ServiceType and MW below the contract's each once had a code."""
    assert codes(window(MORNING, 7, 150)) == [None]
    assert not availability.CODES & {"AS_Error2", "AS_Error5", "AS_Error6", "AS_Error23"}


def test_ruling_13_every_code_that_applies_is_listed_in_ascending_number():
    bad = window(shifted(MORNING, days=-2), bids=offer_bid(2, 1, 2, 1) * 2)
    assert codes(bad, bad)[0] == ";".join(f"AS_Error{number}" for number in (4, 7, 11, 24, 25, 26, 27, 30, 31))


def test_ruling_13_a_window_outside_the_calendar_is_not_checked_against_gates():
    assert codes(window(shifted(EVENING, minutes=1), 10, 150), now=at("17:00")) == ["AS_Error3"]


def test_every_code_at_once_fits_the_limit_of_200_characters():
    assert len(";".join(availability.CODES)) <= 200


def test_ruling_19_no_bid_is_two_codes_and_only_the_first_bids_values_are_judged():
    assert codes(window(MORNING, bids="")) == ["AS_Error25;AS_Error32"]
    assert codes(window(MORNING, bids=offer_bid(2, number=7) + offer_bid(10))) == ["AS_Error25;AS_Error26;AS_Error31"]
    assert codes(window(MORNING, bids=offer_bid(10) + offer_bid(2, availability_price=1))) == ["AS_Error26"]


def test_ruling_20_an_emergency_takes_effect_at_its_stamp_or_the_windows_start():
    both = judge(window(AFTERNOON, 0), window(NIGHT, 0), now=at("14:00"), stamp=at("13:59:30")).accepted
    assert [each.withdrawn_from for each in both] == [at("13:59:30"), NIGHT[0]]


def test_absent_and_zero_differ():
    first, second = judge(window(MORNING, price=0), window(EVENING, 0)).accepted
    assert (first.mw, first.price, second.mw, second.price) == (None, Decimal(0), Decimal(0), None)


def test_the_reason_for_a_huge_bad_message_stays_short():
    assert judge(*[window(MORNING, 2)] * 500).why.endswith("The confirmation has the codes of 480 more.")
