"""Units' names, the periods at a download's edges, and each of the inputs that go by period."""

from datetime import date
from decimal import Decimal

import pytest

from asdp.core.errors import Invalid
from tests.tools.insights_files.example import FILES, PERIOD, STACK, figures, with_column

BY_HAND = [(120, 35)]
WHEN = "settlementDate,settlementPeriod"
DISBSAD = f"{WHEN},id,cost,volume,soFlag,storFlag\n"
MID = f"{WHEN},dataProvider,price,volume\n"
NETBSAD = f"{WHEN},buyPricePriceAdjustment,sellPricePriceAdjustment\n"


def by_grid_name(text, gas="GAS-1"):
    return text.replace("bmUnit", "nationalGridBmUnit").replace("T_GAS-1", gas).replace("T_WIND-1", "wind-1")


def test_names_that_differ_by_a_prefix_are_matched_with_a_note(example):
    example.write("boalf.csv", by_grid_name(FILES["boalf.csv"]))
    shown = example.settle("cashflows")
    assert figures(shown, "bmUnit", "cashflow") == [("T_GAS-1", 2700), ("T_GAS-1", 2400), ("T_WIND-1", 750)]
    assert "T_GAS-1 is taken to be GAS-1" in shown[1]


def test_names_that_nothing_links_need_the_unit_list(example):
    example.write("boalf.csv", by_grid_name(FILES["boalf.csv"], "AG-01"))
    with pytest.raises(Invalid, match=r"AG-01 has acceptances, but PN may have it under its other name.*unit list"):
        example.settle()
    example.write("units.csv", "nationalGridBmUnit,elexonBmUnit\nAG-01,T_GAS-1\nIDLE,T_A\nIDLE,T_B\n,\n")
    example.write("idle.csv", by_grid_name(FILES["pn.csv"], "IDLE"))
    shown = example.settle()
    assert (figures(shown), "units.csv: It is read only for its units' names" in shown[1]) == (BY_HAND, True)
    assert figures(example.settle("cashflows", unit="ag-01"), "cashflow") == [(2700,), (2400,)]
    example.add("units.csv", "AG-01,T_OTHER")
    with pytest.raises(Invalid, match="line 2: AG-01 could be T_GAS-1 or T_OTHER"):
        example.settle()


def test_a_row_with_both_names_links_them(example):
    example.write("boalf.csv", by_grid_name(FILES["boalf.csv"], "AG-01"))
    names = {True: "AG-01", False: "WIND-1"}
    example.write("bod.csv", with_column(FILES["bod.csv"], "nationalGridBmUnit", lambda line: names["GAS" in line]))
    shown = example.settle()
    assert (figures(shown), "prefix" in shown[1]) == (BY_HAND, False)


def test_a_unit_is_chosen_by_either_name_and_the_stack_is_still_the_markets(example):
    assert figures(example.settle("stack", unit="gas-1"), "nivAdjustedVolume") == [(30,), (5,)]
    with pytest.raises(Invalid, match=r"no file has a unit named 'T_GSA-1'\. Did you mean 'T_GAS-1'"):
        example.settle("volumes", unit="T_GSA-1")


def test_periods_with_acceptances_but_no_pn_are_left_out(example):
    shown = example.settle()
    assert figures(shown, "settlementPeriod") == [(21,)]
    assert "Left out 2026-01-14 periods 20, 22: the files have acceptances but no PN or no BOD" in shown[1]
    assert "may be missing" not in shown[1]
    with pytest.raises(Invalid, match=r"for 2026-01-14 period 22\.\nPN has 2026-01-14 period 21\.(?s:.*)20 to 22"):
        example.settle(day=date(2026, 1, 14), period=22)


def test_a_period_beyond_the_acceptances_is_priced_only_if_asked_for(example):
    for name in ("pn.csv", "bod.csv"):
        example.edit(name, "10:30Z", "11:30Z")
    shown = example.settle()
    assert figures(shown, "settlementPeriod") == [(21,), (22,)]
    assert "Left out 2026-01-14 period 23: no acceptance" in shown[1]
    assert "2026-01-14 period 22: BOALF has no row that starts just after the period" in shown[1]
    assert ["cut short" in row["assumptions"] for row in shown[0]] == [False, True]
    shown = example.settle(period=23)
    assert (figures(shown), "No row of BOALF touches the period" in shown[1]) == ([(0, 0)], True)


def test_a_download_that_starts_with_the_period_is_in_doubt(example):
    example.write("boalf.csv", "".join(line for line in FILES["boalf.csv"].splitlines(True) if "09:40" not in line))
    assert "acceptances already under way may be missing" in example.settle("volumes")[1]


def test_a_gap_in_an_acceptance_is_crossed_and_noted(example):
    example.edit("boalf.csv", "10:00Z,200,2026-01-14T10:30Z", "10:00Z,200,2026-01-14T10:10Z")
    shown = example.settle()
    assert (figures(shown), "a gap within an acceptance for T_GAS-1" in shown[1]) == (BY_HAND, True)


def test_a_unit_with_no_pn_is_named(example):
    example.edit("pn.csv", "T_WIND-1", "T_OTHER")
    assert "No PN was given for T_WIND-1" in example.settle()[0][0]["assumptions"]
    assert "No PN" not in example.settle("volumes", unit="T_GAS-1")[1]


def test_a_deleted_acceptance_is_left_out(example):
    deleted = "".join(FILES["boalf.csv"].splitlines(True)[::4])
    example.write("later.csv", with_column(deleted, "amendmentFlag", lambda _: "DEL"))
    shown = example.settle()
    assert (figures(shown), "Left out T_WIND-1's acceptance 2" in shown[1]) == ([(120, 50)], True)


def test_adjustments_join_the_stack_once_each(example):
    assert "No DISBSAD" in example.settle()[1]
    example.write("a.csv", f"{DISBSAD}{PERIOD},1,-400,-10,false,false\n{PERIOD},2,0,0,false,false\n")
    example.write("b.csv", f"{DISBSAD}{PERIOD},1.0,-400.00,-10,false,false\n")
    shown = example.settle()
    assert (figures(shown), "No DISBSAD" in shown[1]) == ([(90, 25)], False)
    example.edit("b.csv", "-400.00", "-500")
    with pytest.raises(Invalid, match=r"b\.csv, line 2: it differs from .*a\.csv, line 2"):
        example.settle()


def test_adjustments_for_other_periods_do_not_pass_for_this_ones(example):
    example.write("a.csv", f"{DISBSAD}2026-01-13,21,1,-400,-10,false,false\n")
    shown = example.settle()
    assert (figures(shown), "No DISBSAD" in shown[1]) == (BY_HAND, True)


def test_the_market_price_is_the_providers_mean_by_volume(example):
    example.write("a.csv", f"{DISBSAD}{PERIOD},1,-350,-35,false,false\n")
    example.write("mid.csv", f"{MID}{PERIOD},A,60,300\n{PERIOD},B,100,100\n{PERIOD},B,100,100\n{PERIOD},C,0,0\n")
    assert figures(example.settle()) == [(70, 0)]
    example.edit("mid.csv", "A,60", "A,")
    with pytest.raises(Invalid, match="line 2: price is blank, but volume is not"):
        example.settle()


@pytest.mark.parametrize(
    ("times", "price", "is_final"),
    [(["05:04", "09:04", "08:04", "09:34"], 1200, True), (["05:04", "08:04"], 1200, False), (["09:34"], 600, False)],
)
def test_the_loss_of_load_forecast_is_the_one_at_gate_closure(example, times, price, is_final):
    example.write("a.csv", f"{DISBSAD}{PERIOD},1,2000,20,false,true\n")
    rows = [f"LOLPDM,2026-01-14T{time}:22Z,{PERIOD},0.{place}" for place, time in enumerate(times, 1)]
    example.write("lolp.csv", "\n".join([f"dataset,publishTime,{WHEN},lossOfLoadProbability", *rows]))
    shown = example.settle()
    assert (figures(shown), "lacks the forecast made at gate closure" not in shown[1]) == ([(price, 55)], is_final)


def test_the_most_particular_loss_multiplier_applies(example):
    def cashflows():
        return [money for (money,) in figures(example.settle("cashflows"), "cashflow")]

    example.write("stack.csv", STACK)
    assert cashflows() == [2646, 2352, 720]
    for line, expected in (("GAS-1,,,0.9", 2430), ("GAS-1,2026-01-14,,1.1", 2970), (f"GAS-1,{PERIOD},0.5", 1350)):
        example.write(f"tlm{expected}.csv", f"nationalGridBmUnit,{WHEN},transmissionLossMultiplier\n{line}\n")
        assert cashflows()[::2] == [expected, 720]


def test_non_delivery_is_judged_by_the_latest_run_and_only_where_metered(example):
    # The gas unit was to make 100 MWh. With the price at £90, 10 MWh short of its £120 offer costs it £300.
    example.edit("boalf.csv", ",50", ",30")
    rows = "".join(f"B1610,T_GAS-1,GAS-1,{PERIOD},{run},{mwh}\n" for run, mwh in (("R1", 90), ("II", 70), ("SF", 80)))
    example.write("b1610.csv", f"dataset,bmUnit,nationalGridBmUnitId,{WHEN},settlementRunType,quantity\n{rows}")
    shown = example.settle("non-delivery")
    names = "status", "expectedVolume", "nonDeliveredOfferVolume", "nonDeliveryCharge"
    assert figures(shown, *names) == [("not delivered", 100, 10, 300), ("not judged", None, None, None)]
    assert "(QAS)" in shown[1]
    example.write("qas.csv", f"bmUnit,{WHEN},bmUnitApplicableBalancingServicesVolume\nT_GAS-1,{PERIOD},-10\n")
    assert figures(example.settle("non-delivery"), *names)[0] == ("delivered", 90, 0, 0)


def test_a_stack_takes_its_price_adjustment_and_its_scarcity_price(stack):
    stack.write("netbsad.csv", f"{NETBSAD}{PERIOD},2.5,-1\n")
    assert figures(stack.price()) == [(Decimal("122.5"), 35)]
    stack.edit("stack.csv", "false,,120", "true,600,120")
    assert figures(stack.price()) == [(Decimal("602.5"), 35)]


def test_a_stack_with_one_side_or_no_multiplier_says_so(stack):
    assert "bids" not in stack.price()[1]
    stack.write("stack.csv", "".join(STACK.splitlines(True)[:3]).replace("0.98", ""))
    notes = stack.price()[1]
    assert "The stack has no bids" in notes
    assert "No transmission loss multiplier was given for T_GAS-1" in notes


@pytest.mark.parametrize(("day", "last", "start"), [("2026-03-29", 46, "22:30"), ("2026-10-25", 50, "23:30")])
def test_a_day_when_the_clocks_change_has_its_own_periods(stack, day, last, start):
    stack.edit("stack.csv", PERIOD, f"{day},{last}")
    assert [f"{moment:%H:%M}" for (moment,) in figures(stack.price(), "startTime")] == [start]
    stack.edit("stack.csv", f",{last},T_WIND", f",{last + 1},T_WIND")
    with pytest.raises(Invalid, match=f"line 4: settlementPeriod is {last + 1}, but {day} has periods 1 to {last}"):
        stack.price()
