"""How a case ends."""

from enum import StrEnum


class Verdict(StrEnum):
    PASSED = "passed"
    FAILED = "failed"
    BLOCKED = "blocked"


class Failed(Exception):
    """Says what was seen."""


class Blocked(Exception):
    """Something else went wrong first, so that this duty could not be tried."""
