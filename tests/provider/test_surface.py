"""The public API only ever grows. A line here may be added to, and never changed."""

import inspect
import re
import subprocess
import sys
from dataclasses import fields, is_dataclass
from enum import Enum
from pathlib import Path

import pytest

from asdp import provider

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "python.md").read_text("utf-8")
MESSAGE = "service_type contract_id stamp"
SURFACE = {
    "Action": "START STOP",
    "AvailabilityConfirmation": f"{MESSAGE} windows confirmation reason",
    "Callbacks": "client login *contracts *on_instruction *on_notice= *declared_mw= *on_problem=",
    "Callbacks.idle": "async",
    "Callbacks.serving": "*port *host=",
    "Client": "url login *service_type= *now= *wsdl_dir=",
    "Client.confirm": "async instruction response error_codes=",
    "Client.declare": "async contract_id windows *mw= *price=",
    "Client.declared_mw": "contract_id moment",
    "Client.file": "async contract_id day mw headroom=",
    "Client.meter": "async contract_id mw time=",
    "Confirmation": "ACCEPTED REJECTED",
    "ConfirmedWindow": "start end validation reason",
    "Fault": "message why code status reference",
    "Instruction": f"{MESSAGE} dui mw voltage_target droop dead_band scheduled action",
    "Login": "username password",
    "Notice": "AvailabilityConfirmation RealtimeMeteringNack SettlementMeteringConfirmation",
    "RealtimeMeteringNack": f"{MESSAGE} start end error_code",
    "Response": "ACCEPTED REJECTED ERROR",
    "ServiceType": "STOR STOR_OPT STOR_FLEXIBLE",
    "SettlementMeteringConfirmation": f"{MESSAGE} start end confirmation reasons",
    "Validation": "VALID INVALID",
    "Window": "start end kind mw_gate price_gate assumed",
    "ticks": "",
    "windows": "day=",
}


def words(thing):
    if is_dataclass(thing):
        return [each.name for each in fields(thing)]
    if not callable(thing):
        return [each.__name__ for each in thing.__args__]
    if isinstance(thing, type) and issubclass(thing, Enum):
        return list(thing.__members__)
    parameters = (each for each in inspect.signature(thing).parameters.values() if each.name != "self")
    return ["async"] * inspect.iscoroutinefunction(thing) + [
        "*" * (each.kind is each.KEYWORD_ONLY) + each.name + "=" * (each.default is not each.empty)
        for each in parameters
    ]


def test_the_names_and_signatures_are_as_they_were():
    things = {name: getattr(provider, name) for name in provider.__all__}
    for kind in (provider.Client, provider.Callbacks):
        things |= {f"{kind.__name__}.{name}": each for name, each in vars(kind).items() if name[0] != "_"}
    assert {name: " ".join(words(each)) for name, each in things.items()} == SURFACE


def test_the_reference_has_every_name():
    quoted = set(re.findall(r"\w+", " ".join(re.findall("`([^`\n]+)`", PAGE))))
    assert set(re.findall(r"\w+", " ".join([*SURFACE, *SURFACE.values()]))) - quoted == set()


@pytest.mark.slow
def test_the_references_program_passes_mypy_and_a_mistake_does_not(tmp_path):
    (program,) = re.findall("```python\n(.*?)```", PAGE, re.DOTALL)
    (tmp_path / "mine.py").write_text(f"{program}_ = client.declare('U-1', windows(), mw=lambda it: it.firm)\n")
    command = [sys.executable, "-m", "mypy", "--strict", "--no-error-summary", tmp_path / "mine.py"]
    (error,) = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False).stdout.splitlines()
    assert '"Window" has no attribute "firm"' in error
