"""The errors that a use case raises. Each has an HTTP status, and a sentence for the person who asked."""

from collections.abc import Mapping, Sequence
from typing import Any


class Problem(Exception):
    """An error that is shown to the user as it is, with no traceback."""

    status = 500
    """The HTTP status of the reply."""


class Invalid(Problem):
    """The input is not valid."""

    status = 422


class Forbidden(Problem):
    """The caller lacks the permission."""

    status = 403


class NotFound(Problem):
    status = 404


class Busy(Problem):
    """A queue is full, or the platform is out of reach. The same request may succeed later."""

    status = 503


class Unavailable(Busy):
    """The database has failed.

    `unsure` means that it failed during a commit, which may or may not have taken effect. `full` means that the disk is
    full.
    """

    def __init__(self, cause: str, *, unsure: bool = False, full: bool = False) -> None:
        doubt = ". It failed while committing, so this may have been stored" if unsure else ""
        super().__init__(f"the store cannot be used: {cause}{doubt}")
        self.cause = cause
        self.unsure = unsure
        self.full = full


class WasReset(Unavailable):
    """The sandbox has been reset since the work began."""

    def __init__(self) -> None:
        super().__init__("the sandbox has been reset")


class Abandoned(Problem):
    """The client has gone, so its read was stopped."""

    status = 408


class Stale(Problem):
    """An edit is based on a version that is no longer the one stored."""

    status = 412


class Throttled(Problem):
    """The caller has exceeded a rate limit."""

    status = 429


class Refused(Problem):
    """A business rule forbids the request. `reasons` are codes for programs."""

    status = 409

    def __init__(self, why: str, *, reasons: Sequence[str]) -> None:
        super().__init__(why)
        self.reasons = list(reasons)


def validation_message(error: Mapping[str, Any]) -> str:
    """Return the text of one of pydantic's errors, without the words that only describe pydantic's workings."""
    return str(error["msg"]).removeprefix("Value error, ").replace(" after validation, not", ", not")
