"""Rows that are rare in a download, and the slips of someone who edits one."""

import csv
from decimal import Decimal

import pytest

from asdp.core.errors import Invalid
from asdp.core.files import export
from asdp.tools.insights_files import tables
from asdp.tools.insights_files.service import Choice, price_files
from tests.tools.insights_files.example import FILES, PERIOD, STACK, figures

WHEN = "settlementDate,settlementPeriod"
HEADER = f"{WHEN},side,sequenceNumber,id,acceptanceId,bidOfferPairId,originalPrice,volume,transmissionLossMultiplier"


def stack_of(*rows, period=PERIOD):
    return "\n".join([HEADER, *(f"{period},{row}" for row in rows)]) + "\n"


def test_adjustments_that_share_an_id_each_stand_alone_and_a_renumbered_download_adds_nothing(stack):
    rows = "offer,{},7,,,50,0.06,", "offer,{},7,,,50,0.06,", "offer,{},7,,,60,4,"
    for name, first in ("stack.csv", 1), ("later.csv", 5):
        stack.write(name, stack_of(*(row.format(number) for number, row in enumerate(rows, first))))
    shown = stack.price("stack")
    assert figures(shown, "dmatAdjustedVolume") == [(0,), (0,), (4,)]
    assert "Some adjustments share an id" in shown[1]


def test_disbsad_rows_that_share_an_id_count_if_their_assets_differ(example):
    example.write("disbsad.csv", f"{WHEN},id,assetId,cost,volume\n{PERIOD},1,A,100,2\n{PERIOD},1,B,100,2\n")
    assert figures(example.settle()) == [(120, 39)]
    example.add("disbsad.csv", f"{PERIOD},1,B,100,3")
    with pytest.raises(Invalid, match=r"line 4: it differs from .*line 3"):
        example.settle()


def test_an_offer_and_a_bid_of_one_pair_may_both_be_rounded_to_zero(stack):
    stack.write("stack.csv", stack_of("offer,1,A,1,1,90,0.0,1", "bid,1,A,1,1,80,-0.0,1", "offer,2,B,1,1,70,5,1"))
    assert figures(stack.price("stack"), "originalPrice", "parAdjustedVolume") == [(70, 1), (80, 0), (90, 0)]


def test_a_multiplier_of_zero_is_ignored_for_an_adjustment_and_refused_for_a_unit(stack):
    stack.write("stack.csv", stack_of("offer,1,7,,,40,0.5,0", "offer,2,A,1,1,100,0.5,2"))
    assert figures(stack.price()) == [(80, 1)]
    stack.edit("stack.csv", "0.5,2", "0.5,0")
    with pytest.raises(Invalid, match="line 3: transmissionLossMultiplier is 0"):
        stack.price()


def test_a_bid_without_its_minus_sign_and_a_units_blank_price_are_pointed_out(stack):
    stack.write("stack.csv", stack_of("bid,1,A,1,-1,40,5,1", "offer,1,B,1,1,,5,1"))
    shown = stack.price()
    assert figures(shown) == [(40, 10)]
    assert "line 2: The side disagrees with the volume" in shown[1]
    assert "line 3: A unit's originalPrice is blank" in shown[1]


@pytest.mark.parametrize(("day", "last", "start"), [("2026-03-29", 46, "22:30"), ("2026-10-25", 50, "23:30")])
def test_the_last_period_of_a_day_on_which_the_clocks_change(stack, day, last, start):
    stack.write("stack.csv", stack_of("offer,1,A,1,1,40,5,1", period=f"{day},{last}"))
    ((number, began),) = figures(stack.price(), "settlementPeriod", "startTime")
    assert (number, f"{began:%F %R}") == (last, f"{day} {start}")


def test_published_system_prices_give_the_adjustments_that_netbsad_does_not(stack):
    stack.write("prices.csv", f"{WHEN},systemBuyPrice,sellPriceAdjustment,buyPriceAdjustment\n{PERIOD},999,1,2.5\n")
    assert figures(stack.price()) == [(Decimal("122.5"), 35)]
    stack.write("netbsad.csv", f"{WHEN},buyPricePriceAdjustment,sellPricePriceAdjustment\n{PERIOD},7,0\n")
    assert figures(stack.price()) == [(127, 35)]


@pytest.mark.parametrize("show", ["prices", "cashflows", "non-delivery"])
def test_output_that_is_saved_beside_the_inputs_is_not_read_as_one(example, show):
    example.write("metered.csv", f"bmUnit,{WHEN},quantity\nT_GAS-1,{PERIOD},100\n")
    rows, _ = example.settle(show)
    cells = (("" if cell is None else f'"{cell}"' for cell in row.values()) for row in rows)
    example.write("saved.csv", "\n".join(map(",".join, [rows[0], *cells])))
    example.edit("metered.csv", ",100", ",90")
    example.write("tlm.csv", "bmUnit,tlm\nT_GAS-1,0.9\n")
    shown = example.settle("cashflows")
    assert figures(shown, "cashflow") == [(2430,), (2160,), (750,)]
    assert "saved.csv: it has the output of an earlier command" in shown[1]


@pytest.mark.parametrize(
    ("name", "expected", "note"),
    [
        ("bod.csv", (0, 35), "No bid-offer pair was given"),
        ("pn.csv", (120, 125), "No PN was given"),
        ("boalf.csv", (0, 0), "taken to have no acceptance"),
    ],
)
def test_a_file_with_only_a_header_means_none_for_a_period_that_is_asked_for(example, name, expected, note):
    example.write(name, FILES[name].splitlines()[0])
    with pytest.raises(Invalid, match="To settle a period with none, give --period"):
        example.settle()
    shown = example.settle(period=21)
    assert figures(shown) == [expected]
    assert note in shown[1]


def test_balancing_services_volumes_for_another_day_are_not_taken_for_none(example):
    example.write("metered.csv", f"bmUnit,{WHEN},quantity\nT_GAS-1,{PERIOD},100\n")
    example.write("qas.csv", f"bmUnit,{WHEN},bmUnitApplicableBalancingServicesVolume\nT_GAS-1,2026-01-13,21,5\n")
    assert "No balancing services volume" in example.settle("non-delivery")[1]


def test_the_wrong_command_names_the_right_one(example):
    with pytest.raises(Invalid, match=r"run `asdp bm settle`.\nLeft out .*boalf.csv: it has BOALF"):
        example.price()
    example.write("stack.csv", STACK)
    (example.folder / "pn.csv").unlink()
    with pytest.raises(Invalid, match="run `asdp bm price`"):
        example.settle()


def test_an_action_that_arbitrage_cuts_and_niv_tagging_removes_can_be_written_out(stack):
    stack.write("stack.csv", stack_of("bid,1,A,1,-1,50,-3,1", "offer,1,B,1,1,40,1,1", "offer,2,C,1,1,90,5,1"))
    rows = tables.list_rows(tables.STACK, price_files([stack.folder], Choice()))
    first = next(csv.DictReader("".join(export.write_csv(tables.STACK.columns, rows)).splitlines()))
    assert [first[f"{step}AdjustedVolume"] for step in ("dmat", "arbitrage", "niv", "par")] == ["-3", "-2", "0", "0"]
