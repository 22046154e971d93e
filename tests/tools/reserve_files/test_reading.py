"""What a folder's files mean: their layouts, repeats, what is missing, and what is unusable."""

import re

import pytest

from asdp.core.errors import Invalid
from tests.tools.reserve_files.example import FILES, LEVELS, at, lines


def test_the_example_is_paid(example):
    batt, flex = example.rows()
    assert (batt["verdict"], batt["availability_gbp"], batt["utilisation_gbp"]) == ("paid", "30.00", "")
    assert (flex["verdict"], flex["availability_gbp"], flex["instructed_mwh"]) == ("paid", "37.50", "2.500")
    assert example.warnings == []


def quote_every_cell(text):
    return re.sub(r"[^,\n]+", r'"\g<0>"', text)


def reverse_columns(text):
    return "".join(",".join(reversed(line.split(","))) + "\n" for line in text.splitlines())


def join_with_another_header(text):
    header, *rows = text.splitlines()
    return lines(header, rows[: len(rows) // 2]) + reverse_columns(lines(header, rows[len(rows) // 2 :]))


SAVED = {
    "Windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "old Mac": lambda text: text.replace("\n", "\r"),
    "Unicode text": lambda text: text.replace(",", "\t").encode("utf-16"),
    "semicolons": lambda text: text.replace(",", ";"),
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda text: quote_every_cell(text).replace(".", ","),
    "spaces and quotes": lambda text: quote_every_cell(text).replace(",", ", "),
    "a title and blank rows": lambda text: "Prices in £\n\n".encode("cp1252") + text.replace("\n", "\n,,\n").encode(),
    "notes of two lines": lambda text: text.replace("\n", ',"one\ntwo"\n'),
    "no last line break": str.rstrip,
    "joined files": join_with_another_header,
    "no zone": lambda text: text.replace(":00Z", ":00"),
    "summer time": lambda text: re.sub(r"T(\d\d)(:..:..)Z", lambda it: f" {int(it[1]) + 1:02}{it[2]}+01:00", text),
    "day first": lambda text: text.replace("2026-06-20T", "20/06/2026 "),
    "month first": lambda text: text.replace("2026-06-20T", "6/20/2026 "),
    "other case": lambda text: text if "auctionUnit" in text else text.lower().replace("20t", "20T"),
}


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_files_as_people_save_them_read_alike(example, small_blocks, save):
    clean = example.rows()
    for name, text in FILES.items():
        example.write(name, save(text))
    assert (example.rows(), example.warnings) == (clean, [])


def test_sr1_a_repeat_replaces_the_earlier_taking_files_in_name_order(example):
    example.write("a.csv", FILES["awards.csv"].replace(",7.5,", ",1,"))
    assert example.row("FLEX")["clearing_price"] == "7.50"
    example.write("z.csv", FILES["awards.csv"].replace(",7.5,", ",1.125,"))
    assert example.row("FLEX")["clearing_price"] == "1.125"
    example.append("declarations.csv", f"FLEX,{at()},{at(30)},12,100,PSR")
    assert example.row("FLEX")["defaults"] == "ADEC"


def test_sr1_other_services_are_ignored_even_where_their_rows_are_unusable(example):
    clean = example.rows()
    example.append("declarations.csv", *[f"BATT,{at()},{at(240)},lots,,PQR"] * 100)
    example.append("instructions.csv", f"8,1,BATT,PQR,START,{at()},5,REJECTED")
    assert (example.rows(), example.warnings) == (clean, [])


def test_sr1_a_unit_of_neither_kind_is_judged_only_for_splt(example):
    example.append("awards.csv", f"NEW,PSR,1,1,{at()},{at(30)}", f"NEW,DCL,1,,{at(-60)},{at(180)}")
    row = example.row("NEW")
    assert (row["defaults"], row["not_judged"].count(";")) == ("SPLT", 12)


@pytest.mark.parametrize(("name", "unit"), [("instructions.csv", "FLEX"), ("boalf.csv", "BATT")])
def test_sr2_a_bare_header_says_that_there_were_no_instructions(example, name, unit):
    example.write(name, FILES[name].splitlines()[0])
    assert example.row(unit)["instructed_mwh"] == "0.000"
    example.remove(name)
    assert (example.row(unit)["instructed_mwh"], example.row(unit)["not_judged"]) == ("", "CDEL;CRSP")


def test_sr2_a_blank_price_is_none_and_another_blank_is_unknown(example):
    example.edit("declarations.csv", ",100,", ",,")
    example.edit("dynamic.csv", f"MZT,BATT,{at(-600)},0", f"MZT,BATT,{at(-600)},")
    assert (example.row("FLEX")["defaults"], example.row("BATT")["not_judged"]) == ("VOL", "MZT")


def test_sr4_the_latest_notified_limit_counts_wherever_its_row_is(example):
    example.append("limits.csv", f"MILS,BATT,{at()},0,{at(30)},0,{at(-91)},9")
    assert example.row("BATT")["verdict"] == "paid"
    example.append("limits.csv", f"MILS,BATT,{at()},0,{at(30)},0,{at(-90)},3")
    assert example.row("BATT")["defaults"] == "AVAL"


def test_an_instructions_points_may_be_in_any_order_and_in_overlapping_files(example):
    clean, (header, *points) = example.rows(), FILES["instructions.csv"].splitlines()
    example.write("instructions.csv", lines(header, points[:0:-1]))
    example.write("more.csv", lines(header, points[:2]))
    assert example.rows() == clean


def test_nsr_may_be_written_with_a_minus_sign(example):
    example.edit("awards.csv", "NSR,20", "NSR,-20")
    assert (example.row("BATT")["verdict"], example.row("BATT")["contracted_mw"]) == ("paid", "20")


def test_dynamic_data_may_have_each_datasets_own_columns(example):
    header = "dataset,nationalGridBmUnit,time"
    example.write("mzt.csv", lines(f"{header},periodMin", [f"MZT,BATT,{at(-5)},61"]))
    example.write("rates.csv", lines(f"{header},rate1,elbow2,rate2,elbow3,rate3", [f"RDRI,BATT,{at(-5)},10,-4,1,,"]))
    assert example.row("BATT")["defaults"] == "MZT;RESP"


def test_elexons_datasets_may_share_a_file(example):
    clean = example.rows()
    rows = [f"{row},," for row in FILES["pn.csv"].splitlines()[1:]]
    rows += ["{},{},,,,,{},{}".format(*row.split(",")) for row in FILES["dynamic.csv"].splitlines()[1:]]
    example.write("pn.csv", lines(f"{LEVELS},time,value", rows))
    example.write("limits.csv", FILES["bod.csv"] + FILES["limits.csv"])
    example.remove("dynamic.csv")
    example.remove("bod.csv")
    assert (example.rows(), example.warnings) == (clean, [])


def test_whatever_is_not_used_has_a_warning(example):
    clean = example.rows()
    example.write("empty.csv", "")
    example.write("notes.txt", FILES["metering.csv"])
    example.write("power.csv", "unit,time,kw\n")
    example.write(".~lock.awards.csv#", "")
    (example.folder / "old").mkdir()
    example.write("old/awards.csv", FILES["awards.csv"])
    example.append("pn.csv", f"QPN,BATT,{at()},9,{at(60)},9", f"MILS,BATT,{at()},0,{at(60)},0")
    example.append("metering.csv", f"BAT,{at()},1", f"FLEX,{at(10, 1)},0")
    assert example.rows() == clean
    assert example.warnings == [
        "Skipped empty.csv: its columns are not those of a layout that this command reads.",
        "Skipped notes.txt, whose name does not end in .csv.",
        "Skipped old, which is a folder. To use its files, move them up.",
        "Skipped power.csv: to be read as 15 s metering, it needs a column named mw.",
        "pn.csv: left out 1 row of QPN, which the rules do not use.",
        "pn.csv: left out 1 row of MILS, for want of the column notificationTime and notificationSequence.",
        "Ignored 1 reading at other times than :00, :15, :30 and :45 seconds.",
        "There is metering but no Slow Reserve award, declaration or instruction for 1 unit, such as BAT.",
        "If BAT means BATT, correct it: its readings now count as missing.",
    ]


@pytest.mark.parametrize(
    ("name", "row", "why"),
    [
        ("awards.csv", f"FLEX,PSR,ten,1,{at()},{at(30)}", "executedQuantity is 'ten': it is not a number"),
        ("awards.csv", f"FLEX,PSR,-1,1,{at()},{at(30)}", "executedQuantity must not be below 0 for PSR"),
        ("awards.csv", f"FLEX,PSR,1,,{at()},{at(30)}", "clearingPrice is blank"),
        ("awards.csv", f"FLEX,PSR,1,1,{at(5)},{at(35)}", "an award of PSR or NSR must cover whole windows"),
        ("awards.csv", f"FLEX,DCL,1,1,{at()},2999-01-01T00:00", "an award lasts at most 366 days"),
        ("awards.csv", f"FLEX,PSR,1,1,{at()},{at(30)},more", "it has more cells than the header"),
        ("declarations.csv", f"FLEX,{at()},{at(60)},10,100,PSR", "a declaration must be for one window"),
        ("baselines.csv", f"FLEX,{at(30)},2,{at()},2", "Time To is before Time From"),
        ("baselines.csv", f'FLEX,{at()},"1,562",{at(30)},2', "Level From has a comma that could mark thousands"),
        ("baselines.csv", f",{at()},2,{at(30)},2", "Unit ID is blank"),
        ("instructions.csv", f"7,5,FLEX,PSR,VP,{at(19)},0,", "Point Datetime is before that of the point before it"),
        ("parameters.csv", "FLEX,NSR,10,-1,60,60,5,30", "response_s is -1, and must not be below 0"),
        ("pn.csv", f"PN,FLEX,{at()},0,{at(60)},0", "FLEX is a BM unit by this row, but a non-BM unit by .*, line 2"),
        ("pn.csv", f"PN,BATT,2026-06-20T10:00:00.5Z,0,{at(60)},0", "timeFrom must be a whole second"),
        ("bod.csv", f"BOD,BATT,{at()},1,{at(60)},1,", "pairId is blank"),
        ("metering.csv", f"FLEX,{at()},1e300", "mw is '1e300': it is not a number"),
        ("metering.csv", f"FLEX,{at()},-", "mw is '-': it is not a number"),
        ("metering.csv", "FLEX,2026-06-31T10:00:00Z,1", "time is '2026-06-31T10:00:00Z': day is out of range"),
        ("metering.csv", "FLEX,2026-06-20,1", "time is '2026-06-20': it is not a time"),
        ("metering.csv", "FLEX,0001-06-20T10:00:00Z,1", "time is .*: its year is outside"),
        ("metering.csv", f'FLEX,{at()},"1\nFLEX,{at()},1', "a cell's quotes do not match"),
        pytest.param("metering.csv", "1 " * 600_000, "(a row has at most|.*field limit)", id="long"),
    ],
)
def test_an_unusable_row_is_named_by_file_and_line(example, small_blocks, name, row, why):
    example.append(name, row)
    with pytest.raises(Invalid, match=f"{name}, line {FILES[name].count(chr(10)) + 1}: {why}"):
        example.rows()


def test_a_line_is_counted_past_blank_rows_and_cells_of_two_lines(example, small_blocks):
    text = SAVED["notes of two lines"](FILES["metering.csv"]).replace(f"FLEX,{at(20)}", f"\n\nFLEX,{at(20)}")
    example.write("metering.csv", (text + f"FLEX,{at()},x,\n").replace("\n", "\r\n"))
    with pytest.raises(Invalid, match=f"line {text.count(chr(10)) + 1}: mw is 'x'"):
        example.rows()
