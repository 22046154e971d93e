"""Metering in any order, in any number of files, and with any number of places."""

import random
import tempfile
import tracemalloc
from datetime import date, timedelta
from fractions import Fraction
from functools import partial

import pytest

from asdp.core.errors import Invalid
from asdp.core.files import csv_stream
from asdp.slow_reserve.rules.days import windows
from asdp.tools.reserve_files.folder import read_folder
from tests.tools.reserve_files.example import START, at, lines

FORMS = (
    lambda chance: f"{chance.uniform(-50, 50):.3f}",
    lambda chance: repr(chance.uniform(-50, 50) * 10.0 ** chance.randint(-9, 0)),
    lambda chance: chance.choice(["", "7", "-0.000001", "999999999", "-999999999999.00000000000000000001", "1E3"]),
    lambda chance: chance.choice(["", "-7.5", ".5", "5.", "+2"]),
)


@pytest.mark.parametrize("seed", range(4))
def test_sr1_each_tick_has_exactly_its_last_reading(example, small_blocks, seed):
    chance, expected = random.Random(seed), {}
    example.remove("metering.csv")
    for number in range(5):
        form, rows = FORMS[(seed + number // 2) % len(FORMS)], []
        for _ in range(300):
            unit, mw = chance.choice(["FLEX", "BATT"]), form(chance)
            seconds = chance.randrange(30) * 86_400 + chance.randrange(-3, 3) * 15 + chance.choice([0, 0, 0, 1])
            rows.append(f"{unit},{at(12 * 60, seconds)},{mw}")  # On each side of the end of a service day.
            if seconds % 15 == 0:
                expected[unit, int(START.timestamp()) + 12 * 3600 + seconds] = Fraction(mw) if mw else None
        example.write(f"metering-{number}.csv", lines("unit,time,mw", rows))
    with read_folder(example.folder) as folder:
        for judged in folder.judge():
            for day in (START.date() + timedelta(days) for days in range(31)):
                metering = judged.metering(day)
                values = (Fraction(int(value), 10**metering.places) for value in metering.values)
                found = [*zip(metering.times.tolist(), values, strict=True), *((it, None) for it in metering.blanks)]
                span = range(windows(day).start - 30, windows(day).stop + 1801)
                assert metering.times.tolist() == sorted(set(metering.times.tolist()))
                assert dict(found) == {
                    time: mw for (unit, time), mw in expected.items() if unit == judged.unit.name and time in span
                }


@pytest.mark.parametrize(("mw", "defaults"), [("11.5", ""), ("11.49999999999999999999", "CDEL")])
def test_sr14_a_reading_is_not_rounded(example, mw, defaults):
    example.edit("metering.csv", f"FLEX,{at(10)},12.125", f"FLEX,{at(10)},{mw}")
    assert example.row("FLEX")["defaults"] == defaults


@pytest.mark.parametrize(
    "cell",
    ["0.000001", "1.0000001", "0.0000000000001", "2147.483648", "-2147.483648", "999999999.99999", "99999999999"],
)
def test_sr14_a_reading_among_ordinary_ones_is_exact(example, cell):
    example.edit("metering.csv", f"BATT,{at(10)},0.125", f"BATT,{at(10)},{cell}")
    with read_folder(example.folder) as folder:
        metering = next(folder.judge("BATT")).metering(START.date())
    assert Fraction(cell) in {Fraction(int(value), 10**metering.places) for value in metering.values}


def test_a_full_temporary_disk_has_a_clear_error(example, monkeypatch):
    monkeypatch.setattr(tempfile, "TemporaryFile", partial(open, "/dev/full", "w+b"))
    with pytest.raises(Invalid, match=r"No space left on device\. Set TMPDIR"):
        example.rows()


def test_sr2_a_blank_reading_is_unknown_and_an_absent_one_is_a_default(example):
    example.edit("metering.csv", f"BATT,{at(10)},0.125", f"BATT,{at(10)},")
    assert (example.row("BATT")["defaults"], example.row("BATT")["not_judged"]) == ("", "DATA")
    example.edit("metering.csv", f"BATT,{at(10)},\n", "")
    assert example.row("BATT")["defaults"] == "DATA"


@pytest.mark.parametrize(
    ("time", "verdict"),
    [("2026-06-19T21:59:45Z", "not judged"), ("2026-06-19T22:00:00Z", "lost"), ("2026-06-20T10:00:00.5Z", "lost")],
)
def test_sr2_any_row_in_a_service_day_shows_that_the_rest_were_not_submitted(example, time, verdict):
    example.write("metering.csv", lines("unit,time,mw", [f"BATT,{time},0"]))
    assert example.row("BATT")["verdict"] == verdict


def test_a_late_date_shows_that_a_whole_file_has_the_month_first(example, small_blocks):
    rows = [f"BATT,7/1/2026 10:{minute}:00,1" for minute in range(10, 60)] * 4
    for last, day, warnings in (("7/13/2026", date(2026, 7, 1), 0), ("7/12/2026", date(2026, 1, 7), 1)):
        example.write("metering.csv", lines("unit,time,mw", [*rows, f"BATT,{last} 10:00:00,1"]))
        with read_folder(example.folder) as folder:
            assert (len(next(folder.judge("BATT")).metering(day).times), len(folder.warnings)) == (50, warnings)


def test_memory_does_not_grow_with_the_readings(example, monkeypatch):
    monkeypatch.setattr(csv_stream, "BLOCK_BYTES", 200_000)
    rows, peaks = lines("", (f"BATT,{at(24 * 60, 15 * tick)},1" for tick in range(10_000))).lstrip(), []
    for copies in (2, 2, 20):
        example.write("more.csv", "unit,time,mw\n" + "".join(rows.replace("BATT", f"U{it}") for it in range(copies)))
        tracemalloc.start()
        example.rows()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]
