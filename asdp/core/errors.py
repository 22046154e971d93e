"""The ways in which a use case says no. Each carries a sentence meant for the person who asked."""

from collections.abc import Mapping, Sequence
from typing import Any


class Problem(Exception):
    """Shown to the user as it is, with no traceback."""

    status = 500
    """Over HTTP."""


class Invalid(Problem):
    """The input makes no sense."""

    status = 422


class Forbidden(Problem):
    status = 403


class NotFound(Problem):
    status = 404


class Busy(Problem):
    """A queue is full, or the platform is out of reach. The same request may succeed later."""

    status = 503


class Unavailable(Busy):
    """The store has failed. If that was during a commit, nobody can be sure whether it took."""

    def __init__(self, cause: str, *, unsure: bool = False, full: bool = False) -> None:
        doubt = ". It failed while committing, so this may have been stored" if unsure else ""
        super().__init__(f"the store cannot be used: {cause}{doubt}")
        self.cause, self.unsure, self.full = cause, unsure, full


class Stale(Problem):
    """An edit is based on a version that is no longer the one stored."""

    status = 412


class Throttled(Problem):
    status = 429


class Refused(Problem):
    """A rule forbids it. `reasons` are codes for programs."""

    status = 409

    def __init__(self, why: str, *, reasons: Sequence[str]) -> None:
        super().__init__(why)
        self.reasons = list(reasons)


def validation_message(error: Mapping[str, Any]) -> str:
    """Return the text of one of pydantic's errors, without the prefix that pydantic puts before our own messages."""
    return str(error["msg"]).removeprefix("Value error, ")
