"""What `asdp reserve statement` says where its totals could mislead, and how it picks units."""

from decimal import Decimal

from asdp.core.clock import real_now
from asdp.time.text import iso
from tests.support.commands import asdp
from tests.support.reserve_sample import NOW, Sample

THEIRS = "Other,THEIRS,Slow Reserve,PSR,50,40,2026-06-07T10:00:00,2026-06-07T10:30:00"


def warnings(sample, *arguments):
    return asdp("reserve", "statement", sample.path, *arguments).stderr


def test_whole_days_that_are_over_need_no_caution(sample):
    sample.remove_lines("metering.csv", "ENGINE-1,2026-06-08T14:10")  # A gap with readings after it is a real one.
    assert warnings(sample) == ""


def test_a_loss_that_comes_only_from_metering_that_stops_early_is_told_apart(sample):
    for hour in (18, 19, 20):
        sample.remove_lines("metering.csv", f"ENGINE-1,2026-06-08T{hour}")
    rows = [row for row in sample.rows("statement") if row["defaults"] == "DATA"]
    assert [row["window_start"][11:16] for row in rows] == ["17:30", "18:00", "18:30", "19:00", "19:30"]
    caution = f"£{sum(Decimal(row['lost_gbp']) for row in rows)} of the loss, in 5 windows, is only for data missing"
    page = sample.path.parent / "page.html"
    for text in (warnings(sample, "--html", page), page.read_text()):
        assert caution in text
        assert "ENGINE-1 at 2026-06-08T17:59:45Z" in text


def test_a_loss_in_windows_to_come_is_said_not_to_be_final(tmp_path):
    sample = Sample(tmp_path / "sample", iso(real_now()))
    loss = sum(Decimal(row["at_risk_gbp"]) for row in sample.rows("check", exit_code=3))
    assert f"38 windows can still change, including £{loss} of the loss" in warnings(sample, "--format", "csv")


def test_another_providers_unit_is_pointed_out_and_is_no_underpayment(sample):
    before = sample.rows("statement", "--against", sample.paid)
    sample.add_line("awards.csv", THEIRS)
    assert "no metering for 1 of the 4 units: THEIRS" in warnings(sample)
    assert sample.rows("statement", "--against", sample.paid) == before
    assert "neither a payment nor metering: THEIRS" in warnings(sample, "--against", sample.paid)
    named = sample.rows("statement", "--against", sample.paid, "--unit", "THEIRS", "--unit", "ENGINE-1")
    assert named[-1]["difference_gbp"] == "1000.00"


def test_a_metered_unit_that_the_payments_omit_is_underpaid(sample):
    sample.remove_lines("payments/paid.csv", "ENGINE-1")
    assert "ENGINE-1" in {row["unit"] for row in sample.rows("statement", "--against", sample.paid)}


def test_a_units_name_is_the_same_in_any_case(sample):
    before = sample.rows("statement", "--against", sample.paid)
    sample.replace("BATT-1", "Batt-1", "paid.csv")
    assert sample.rows("statement", "--against", sample.paid) == before
    assert sample.rows("statement", "--against", sample.paid, "--unit", "batt-1")[0] == before[0]
    units = ("--unit", "pump-1", "--unit", "engine-1")
    assert {row["unit"] for row in sample.rows("statement", *units)} == {"ENGINE-1", "PUMP-1"}
    assert {row["unit"] for row in sample.rows("check", "--at", NOW, *units, exit_code=3)} == {"ENGINE-1"}


def test_a_page_for_a_dispute_has_only_the_days_that_were_compared(sample):
    page = sample.path.parent / "page.html"
    sample.run("statement", "--against", sample.paid, "--html", page)
    assert "2026-06-08" in page.read_text()
    assert "2026-06-11" not in page.read_text()


def test_payments_written_as_credits_are_refused(sample):
    sample.replace("Z,", "Z,-", "paid.csv")
    assert "must be positive" in sample.run("statement", "--against", sample.paid, exit_code=1)


def test_a_folder_with_no_awards_says_so(sample):
    (sample.path / "awards.csv").unlink()
    assert "has no awards" in warnings(sample)
