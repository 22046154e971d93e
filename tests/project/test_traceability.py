"""Each code, fault message and ruling can be found by its name, among the tests and in the docs."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]

CODES = [
    *(f"AS_Error{number}" for number in (2, 3, 4, 5, 6, 7, 9, 11, *range(23, 33), 99)),
    *(f"DCS_Error{number}" for number in (1, 2, 3, 5, 99)),
    *(f"SS_Error{number}" for number in (*range(4, 11), 99)),
    "RTM_Error1",
]
FAULTS = [
    "XSD validation failed",
    "Invalid username or password",
    "Invalid ContractID",
    "Invalid StartDateTime and EndDateTime",
    "Invalid Reason in File or Window",
    "Unexpected 'STOP' instruction type received",
    "Unexpected 'START' instruction type received",
    "Invalid ErrorCode",
    "Invalid DateTimeStamp",
    "Invalid DUI",
    "SLA breach",
    "DateTimeOfMeterReading is not in 15 seconds",
    "DateTimeOfMeterReading is after Contract end date",
    "Invalid DateTimeOfMeterReading",
]
RULINGS = [f"Ruling {number}" for number in range(1, 53)]


def not_in(text):
    def words(phrase):
        return f" {' '.join(re.findall('[a-z0-9]+', phrase.lower()))} "

    everything = words(text)
    return [name for name in (*CODES, *FAULTS, *RULINGS) if words(name) not in everything]


def test_each_has_a_test_named_for_it():
    sources = "\n".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    assert not_in(" ".join(re.findall(r"^def (test_\w+)", sources, re.MULTILINE))) == []


def test_each_is_in_the_rules_page():
    assert not_in((ROOT / "docs" / "rules.md").read_text("utf-8")) == []
