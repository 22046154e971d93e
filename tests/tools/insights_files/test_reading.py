"""Files as Insights gives them and as people save them, and the errors for those that cannot be read."""

import json
import random

import pytest

from asdp.core.errors import Invalid
from asdp.tools.insights_files import reader
from tests.tools.insights_files.example import FILES, PERIOD, STACK, as_records, figures, with_column

BY_HAND = [(120, 35)]


def capitalised(text):
    header, rest = text.split("\n", 1)
    return ",".join(name[0].upper() + name[1:] for name in header.split(",")) + "\n" + rest


FORMS = {
    "as it is": lambda text: text,
    "Insights' CSV": lambda text: capitalised(text).replace("\n", "\r\n").replace("false", "False"),
    "Excel's UTF-8": lambda text: (
        text.replace("true", "TRUE").replace("2026-01-14T", "14/01/2026 ").encode("utf-8-sig")
    ),
    "Excel's Unicode text": lambda text: text.replace(",", "\t").encode("utf-16"),
    "semicolons under a title": lambda text: "[Draft] bid, offer\n\n" + text.replace(",", ";") + ";;;\n",
    "a data frame": lambda text: with_column(text, "", len).replace("Z", ":00+00:00").replace(",100,", ",100.0,"),
    "under data": lambda text: json.dumps({"data": as_records(text), "metadata": {"datasets": []}}, indent=2),
    "a bare array": lambda text: json.dumps(as_records(capitalised(text))).encode("utf-16"),
    "joined to itself": lambda text: text + text,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_the_files_gives_the_same_figures(example, form):
    for name, text in FILES.items():
        example.write(name, FORMS[form](text))
    assert figures(example.settle()) == BY_HAND


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_stack_gives_the_same_figures(stack, form):
    stack.write("stack.csv", FORMS[form](STACK))
    assert figures(stack.price()) == BY_HAND


@pytest.mark.parametrize("seed", range(5))
def test_overlapping_downloads_in_any_order_count_each_row_once(example, seed):
    chance, expected = random.Random(seed), example.settle("cashflows")
    for name, text in FILES.items():
        header, *lines = text.splitlines()
        chance.shuffle(lines)
        cut = chance.randrange(len(lines))
        example.write(name, "\n".join([header, *lines[: cut + 1]]))
        example.write(f"{chance.random()}.json", json.dumps(as_records("\n".join([header, *lines[cut:]]))))
    assert example.settle("cashflows") == expected


@pytest.mark.parametrize(
    ("name", "old", "new", "error"),
    [
        ("pn.csv", ",80\n", ",eighty\n", "pn.csv, line 3: levelTo is 'eighty': it is not a number"),
        ("pn.csv", ",80\n", ",80.5\n", "pn.csv, line 3: levelTo is 80.5, and must be a whole number"),
        ("pn.csv", ",80\n", ",1,000\n", "pn.csv, line 3: it has more cells than the header"),
        ("pn.csv", "10:30Z,80", "09:30Z,80", "pn.csv, line 3: timeTo is before timeFrom"),
        ("pn.csv", "01-14T10:30Z,80", "11-14T10:30Z,80", "pn.csv, line 3: timeTo is over 7 days after timeFrom"),
        ("pn.csv", "T_WIND-1", "", "pn.csv, line 3: it has neither a bmUnit nor a nationalGridBmUnit"),
        ("pn.csv", "bmUnit", "name", "pn.csv has PN, but no column named bmUnit or nationalGridBmUnit"),
        ("bod.csv", ",offer,", ",ofer,", "bod.csv has no header row with the column offer"),
        ("bod.csv", "T_GAS-1,2,", "T_GAS-1,0,", "bod.csv, line 3: pairId is 0"),
        ("bod.csv", "T_GAS-1,2,", "T_GAS-1,-2,", "bod.csv, line 3: the levels of pair -2 must not be above zero"),
        ("bod.csv", "T_GAS-1,2,", "T_GAS-1,1,", "bod.csv, line 3: it differs from .*line 2 on T_GAS-1's pair 1 for"),
        ("boalf.csv", "true", "maybe", "boalf.csv, line 5: soFlag is 'maybe': it must be true or false"),
        ("boalf.csv", "false,false,2026-01-14T10:00Z", "true,false,2026-01-14T10:00Z", "line 3: .*the same .* flags"),
    ],
)
def test_a_bad_row_is_named(example, name, old, new, error):
    example.edit(name, old, new)
    with pytest.raises(Invalid, match=error):
        example.settle()


@pytest.mark.parametrize(
    ("content", "error"),
    [
        ('{"data": [\n{"cost": 1},\n]}', "more.json, line 3, column 1: it is not JSON"),
        ("<html>Too many requests</html>", "more.json, line 1, column 1: it is not JSON"),
        ('{"data": 5}', "more.json: its data must be an array of rows"),
        ('[{"cost": 1}, 2]', "more.json, row 2: it must be an object"),
        ('[{"cost": 1, "cost": 2}]', "more.json: cost: a field may be given only once"),
        ('[{"cost": 1}, {"Cost": 2}]', "more.json has both Cost and cost"),
        (
            '[{"cost": 1, "volume": 2, "id": 1}]',
            "more.json has no row with the fields settlementDate, settlementPeriod",
        ),
        ('[{"bmUnit": "A", "tlm": 1}, {"bmUnit": "B", "tlm": [1]}]', "more.json, row 2: transmissionLoss.* one value"),
        ('[{"bmUnit": "A", "tlm": 1}, {"bmUnit": "B", "tlm": 98}]', "more.json, row 2: .* is 98, and must be from 0.1"),
        ("[" * 100_000, "more.json is nested too deeply"),
        (b"PK\x03\x04", "more.json is a workbook or an archive"),
    ],
    ids=range(11),
)
def test_bad_json_is_named(example, content, error):
    example.write("more.json", content)
    with pytest.raises(Invalid, match=error):
        example.settle()


def test_the_faults_of_every_file_are_given_together_up_to_a_limit(example):
    example.edit("bod.csv", ",120,", ",x,")
    example.add("pn.csv", "T_A,2026-01-14T10:00Z,x,2026-01-14T10:30Z,0\n" * 30)
    with pytest.raises(Invalid) as raised:
        example.settle()
    lines = str(raised.value).splitlines()
    assert (len(lines), lines[-1]) == (22, "There are more.")
    assert "bod.csv, line 3: offer" in lines[1]
    assert "pn.csv, line 4: levelFrom" in lines[2]


def test_an_edited_copy_beside_its_original_is_an_error(example):
    example.write("what if.csv", FILES["boalf.csv"].replace(",50", ",30"))
    with pytest.raises(Invalid, match=r"what if\.csv, line 5: it differs from .*boalf\.csv, line 5 on T_WIND-1's"):
        example.settle()


def test_other_physical_data_is_not_taken_for_pns(example):
    limit = "T_GAS-1,2026-01-14T10:00Z,400,2026-01-14T10:30Z,400"
    header = FILES["pn.csv"].splitlines()[0]
    example.write("pn.csv", with_column(FILES["pn.csv"], "dataset", lambda _: "PN") + f"MELS,{limit}\n")
    example.write("qpn.csv", f"dataset,{header}\nQPN,{limit}\n")
    example.write("mels.csv", f"notificationSequence,{header}\n7,{limit}\n")
    shown = example.settle()
    assert figures(shown) == BY_HAND
    for note in ("pn.csv: Left out 1 row of MELS.", "qpn.csv: Left out 1 row of QPN.", "mels.csv: it has MELS or MILS"):
        assert note in shown[1]
    example.edit("pn.csv", "PN,T_WIND", "NP,T_WIND")
    with pytest.raises(Invalid, match="line 3: dataset is 'NP', in a file of PN"):
        example.settle()


def test_what_else_is_in_the_folder_is_noted(example):
    (example.folder / "old").mkdir()
    for name, text in {"a.xlsx": "", "~$a.xlsx": "", ".DS_Store": "", "b.csv": "", "c.json": '{"data": []}'}.items():
        example.write(name, text)
    shown = example.settle()
    assert figures(shown) == BY_HAND
    named = [line.split(f"{example.folder}/")[1] for line in shown[1].splitlines() if str(example.folder) in line]
    assert sorted(named) == [
        "a.xlsx, which is not named as CSV or JSON.",
        "b.csv: it has no rows.",
        "c.json: it has no rows.",
        "old, which is a folder. To read it, name it too.",
    ]


def test_a_missing_dataset_is_named_with_what_was_left_out(example):
    example.write("bod.csv", "unit,prices\nA,1\n")
    with pytest.raises(Invalid, match=r"no row of BOD \(with the column pairId\) in .*\nLeft out .*bod\.csv"):
        example.settle()


def test_a_missing_flag_column_and_an_ambiguous_date_are_noted(stack):
    stack.write("stack.csv", STACK.replace("soFlag", "so").replace("2026-01-14", "02/01/2026"))
    rows, notes = stack.price()
    assert str(rows[0]["settlementDate"]) == "2026-01-02"
    assert "no soFlag column, so no row is taken to be SO flagged" in notes
    assert "Dates were read with the day first" in notes


def test_floating_point_noise_and_a_row_that_stands_for_no_action_are_read(stack):
    stack.add("stack.csv", f"{PERIOD},T_GAS-1,3,-1,false,false,false,0.0,80,-1.1842378929335002E-15,0.98")
    stack.add("stack.csv", f"{PERIOD},,,,,,,,,,")
    assert (figures(stack.price()), len(stack.price("stack")[0])) == (BY_HAND, 4)


def test_a_file_with_too_many_rows_is_refused(example, monkeypatch):
    monkeypatch.setattr(reader, "MAX_ROWS", 3)
    with pytest.raises(Invalid, match=r"boalf\.csv has too many rows"):
        example.settle()
