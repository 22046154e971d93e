"""Each V_ and C_ rule in force can be found by its code: in the source, among the tests and in the docs."""

import re
from pathlib import Path

from asdp.bm.submissions.formats import edt_files
from tests.support.docs import section
from tests.support.edt_records import edl_codes, validate_file, validate_records

ROOT = Path(__file__).parents[3]
CODE = r"[VC]_[A-Z]+_(?:\d+|GATE)"

LAST = {"V_GEN": 5, "V_PN": 5, "V_QPN": 5, "V_BOD": 11, "V_MEL": 6, "V_MIL": 6}
LAST |= {"C_PN": 2, "C_QPN": 2, "C_BOD": 6, "C_MEL": 1, "C_MIL": 1}
IN_FORCE = {
    *(f"{family}_{number}" for family, last in LAST.items() for number in range(1, last + 1)),
    *(f"V_{kind}_{number}" for kind in ("RURE", "RDRE", "RURI", "RDRI") for number in range(2, 6)),
    *(f"V_{kind}_2" for kind in ("NDZ", "NTO", "NTB", "MZT", "MNZT", "SEL", "SIL", "MDV", "MDP")),
    "V_RRB_GATE",
}


def found(pattern, *paths):
    return {code.upper() for path in paths for code in re.findall(pattern, path.read_text("utf-8"))}


def test_the_source_has_each_and_no_other():
    sources = (ROOT / "asdp/bm/submissions").rglob("*.py")
    assert found(f'"({CODE})"', *sources) == IN_FORCE


def test_each_has_a_test_named_for_it():
    assert found(f"(?im)^def test_({CODE})_", *(ROOT / "tests/bm/submissions").glob("test_*.py")) == IN_FORCE


def test_each_is_in_the_docs():
    assert IN_FORCE - found(CODE, ROOT / "docs/edt-rules.md") == set()


def test_the_docs_examples_are_what_the_rules_accept_and_write():
    page = section("edt-rules.md", "EDT files") + section("edt-rules.md", "EDL messages")
    submission, rejection = re.findall(r"```\n(.*?)```", page, re.DOTALL)
    assert edt_files.format_acc(validate_file(submission.encode())) == b"BMU BMUNIT01 OK\n<EOF>\n"
    assert edt_files.format_rej(validate_records(rejection.splitlines()[2])).decode() == rejection
    assert [edl_codes(each) for each in re.findall(r"`(\w+, BMUNIT01, .*?)`", page)] == [set()] * 3
