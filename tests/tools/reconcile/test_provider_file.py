"""A provider's file of half hours, as people save it."""

from datetime import date
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asdp.core.errors import Invalid
from asdp.time.days import SettlementDay
from asdp.tools.reconcile.provider_file import read_provider_file

HEADER = "contract_id,settlement_date,settlement_period,availability_gbp\n"


def read(text, contract=None, encoding="utf-8"):
    file = read_provider_file(text.encode(encoding), "mine.csv", contract)
    return {key: dict(zip(file.columns, row.figures, strict=True)) for key, row in file.rows.items()}


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "U-1,2026-07-14,15,1200.5\n",
        'July\r\n\r\nUnit,Date,SP,Availability (£),Site\r\nU-1,14/07/2026,15,"£1,200.50",Leeds\r\nTotal,,,1200.5,\r\n',
        "Contract;Period;Settlement Date;Availability payment\nU-1;15;14.07.2026;1200,50\n;;U-1 Total;1200,5\n",
        "contract_id,start,availability_gbp\nU-1,2026-07-14T06:00:00Z,1200.50\n,,1200.5\n",
        "Start time,Availability\n2026-07-14 07:00+01:00,1200.50\n",
    ],
)
def test_the_same_half_hour_is_read_however_it_was_saved(text):
    assert read(text, "U-1", "cp1252") == {("U-1", date(2026, 7, 14), 15): {"availability_gbp": Decimal("1200.5")}}


@given(st.sampled_from([date(2026, 3, 29), date(2026, 10, 25)]) | st.dates(date(2020, 1, 1), date(2040, 1, 1)))
def test_start_times_and_period_numbers_name_the_same_half_hours(day):
    periods = list(enumerate(SettlementDay(day).periods, 1))
    by_start = "start,availability_gbp\n" + "".join(f"{span.start.isoformat()},{n}\n" for n, span in periods)
    assert read(by_start, "U-1") == read(HEADER + "".join(f"U-1,{day},{n},{n}\n" for n, _ in periods))


def test_a_blank_or_a_dash_is_zero_and_what_was_assumed_is_said():
    text = "unit,start,total,site\nA,01/02/2026 06:00,-,x\nA,01/02/2026 06:30,,x\nTotal,,0,\n"
    assert [row["total_gbp"] for row in read(text).values()] == [0, 0]
    assert read_provider_file(text.encode(), "mine.csv").notes == [
        "These columns were not read: site.",
        "Dates were read with the day first: 01/04 is 1 April.",
        "Times with no zone were read as UTC.",
        "Left out 1 row, of totals.",
    ]


def test_a_column_with_no_values_is_still_compared():
    assert list(read("unit,date,sp,utilisation\nA,2026-01-14,1,\nTotal,,1,0").values()) == [{"utilisation_gbp": 0}]


def test_every_bad_row_is_named_by_its_line():
    rows = ["U-1,2026-01-14,1,5", "U-1,2026-01-14,1,5", "U-1,2026-03-29,47,5", ",2026-01-14,2,5", "U-1,,,5"]
    with pytest.raises(Invalid) as refusal:
        read(HEADER + "\n".join([*rows, "U-1,2026-01-14,3,n/a", "U-1,2026-01-14,4,1,200"]))
    assert str(refusal.value).splitlines() == [
        "nothing was compared.",
        "Row 3: row 2 is for the same contract and half hour.",
        "Row 4: settlement_period is 47, and 2026-03-29 has periods 1 to 46.",
        "Row 5: contract_id is blank.",
        "Row 6: settlement_date is blank.",
        "Row 7: availability_gbp is 'n/a': it is not a number.",
        "Row 8: it has more cells than the header; put quotes round any that holds a comma.",
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no header row with the columns settlement_date and settlement_period, or else start"),
        (HEADER, "no rows below its header"),
        (HEADER + "Total,,,5", "only totals"),
        ("unit,date,sp,cost\nA,2026-01-14,1,5", "no figures to compare"),
        ("date,sp,total\n2026-01-14,1,5", "names no contract"),
        ("unit,date,sp,total,utilisaton_gbp\nA,2026-01-14,1,5,5", "name it 'utilisation_gbp'"),
        ("unit,start,total\nA,2026-01-14 06:15,5", "Row 2: .* not on the hour or the half hour"),
        (HEADER + "A,2026-01-14,1,5\nA,2062-01-14,1,5", "row 2 is for 2026-01-14 and row 3 for 2062-01-14"),
    ],
)
def test_a_file_that_cannot_be_compared_is_refused_with_the_cause(text, cause):
    with pytest.raises(Invalid, match=cause):
        read_provider_file(text.encode(), "mine.csv").dates()
