"""`asdp reserve statement --against`."""

import json
from decimal import Decimal

import pytest

from asdp.core.errors import Invalid
from asdp.tools.reserve_report.payments import read_payments

HEADER = "unit,product,window_start,availability_gbp\n"


def test_a_statement_agrees_with_itself_from_inside_the_folder(sample):
    own = sample.path / "own.csv"
    own.write_text(sample.run("statement", "--format", "csv"))
    rows = sample.rows("statement", "--against", own)
    assert [(row["kind"], row["sum"], row["difference_gbp"]) for row in rows] == [
        ("total", "availability_gbp", "0.00"),
        ("total", "utilisation_gbp", "0.00"),
    ]


def test_each_difference_has_our_reason_and_they_add_up_in_every_format(sample):
    sample.replace("PUMP-1,NSR,2026-06-07T03:00:00Z,0.00", "PUMP-1,NSR,2026-06-07T03:00:00Z,9.00", "paid.csv")
    sample.remove_lines("payments/paid.csv", "PUMP-1,NSR,2026-06-08T02:00")
    sample.remove_lines("payments/paid.csv", "ENGINE-1,PSR,2026-06-07T14:00")  # Lost, so no row is the right pay.
    sample.add_line("payments/paid.csv", "STRAY,PSR,2026-06-08T02:00:00Z,5")
    *rows, total = every = sample.rows("statement", "--against", sample.paid)
    assert [(row["unit"], row["kind"], row["paid_gbp"], row["why"][:18]) for row in rows] == [
        ("BATT-1", "differs", "0.00", "Every test passes,"),
        ("PUMP-1", "differs", "9.00", "CDEL: at 03:08:15Z"),
        ("PUMP-1", "only_ours", "", "Unless there is a "),
        ("STRAY", "only_paid", "5.00", "The files have no "),
    ]
    assert Decimal(total["difference_gbp"]) == sum(Decimal(row["difference_gbp"]) for row in rows)
    assert "overpaid by £14.00" in total["why"]
    assert f"£{rows[2]['ours_gbp']} is for windows not judged" in total["why"]
    assert json.loads(sample.run("statement", "--against", sample.paid, "--format", "json")) == every
    table = sample.run("statement", "--against", sample.paid)
    assert all(row["why"] in table for row in rows)
    assert "Of 89 windows from 2026-06-07 to 2026-06-08, 4 differ." in table


def test_a_sum_that_we_cannot_work_out_is_not_called_an_overpayment(sample):
    sample.paid.write_text(
        "unit,product,window_start,utilisation_gbp\n"
        "BATT-1,PSR,2026-06-07T07:00Z,900\nPUMP-1,NSR,2026-06-07T03:00Z,40.004\n"
    )
    battery, pump, total = sample.rows("statement", "--against", sample.paid)
    assert (battery["kind"], battery["difference_gbp"]) == ("not_compared", "")
    assert "Of 1.267 MWh instructed" in pump["why"]
    assert (total["paid_gbp"], total["difference_gbp"]) == ("40.00", pump["difference_gbp"])
    assert "leave out £900.00" in total["why"]


def test_the_filters_select_the_payments_too(sample):
    for option in (["--unit", "ENGINE-1"], ["--day", "2026-06-08"]):
        assert "none differs" in sample.run("statement", "--against", sample.paid, *option)
    error = sample.run("statement", "--against", sample.paid, "--day", "2026-06-11", exit_code=1)
    assert "has no row on service day 2026-06-11" in error


def test_a_spreadsheets_file_reads_like_a_clean_one():
    saved = (
        "June;;;\r\nProduct;Unit;Window Start;Availability payment\r\n"
        "psr;A;13/06/2026 10:00;£1.234,50\r\nNegative Slow Reserve;A;13/06/2026 10:30;-\r\n;Total;;1234,50\r\n"
    )
    clean = HEADER + "A,PSR,2026-06-13T10:00Z,1234.50\nA,NSR,2026-06-13T11:30+01:00,0\n"
    first, second = (
        {key: row.amounts for key, row in read_payments(content, "paid.csv").rows.items()}
        for content in (saved.encode("cp1252"), clean.encode())
    )
    assert first == second
    assert list(first.values()) == [(Decimal("1234.5"),), (0,)]


def test_a_blank_availability_is_nothing_paid_and_is_noted():
    payments = read_payments(f"{HEADER}A,PSR,2026-06-13T10:00Z,\n".encode(), "paid.csv")
    assert [row.amounts for row in payments.rows.values()] == [(0,)]
    assert payments.notes == ["A blank availability_gbp was read as nothing paid."]


@pytest.mark.parametrize(
    ("text", "error"),
    [
        (HEADER, "has no rows"),
        ("unit,product,window_start,pay\nA,PSR,2026-06-13T10:00Z,1\n", "has no sum to compare"),
        ("unit,window_start,availability_gbp\nA,2026-06-13T10:00Z,1\n", "with the column product"),
        (HEADER + "A,PQR,2026-06-13T10:00Z,1\n", "Row 2: product is 'PQR'"),
        (HEADER + "A,PSR,2026-06-13T10:10Z,1\n", "Row 2: .* not on the hour or the half hour"),
        (HEADER + "A,PSR,2026-06-13T10:00Z,n/a\n", "Row 2: availability_gbp is 'n/a'"),
        (HEADER + "A,PSR,2026-06-13T10:00Z,1\n" * 2, "Row 3: row 2 is for the same"),
    ],
)
def test_an_unusable_file_is_refused_with_the_cause(text, error):
    with pytest.raises(Invalid, match=error):
        read_payments(text.encode(), "paid.csv")
