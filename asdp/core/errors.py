"""The ways in which a use case says no. Each carries a sentence meant for the person who asked."""

from collections.abc import Sequence


class Problem(Exception):
    """Shown to the user as it is, with no traceback."""


class Invalid(Problem):
    """The input makes no sense."""


class NotFound(Problem):
    pass


class Busy(Problem):
    """A queue is full. The same request may succeed later."""


class Refused(Problem):
    """A rule forbids it. `reasons` are codes for programs."""

    def __init__(self, why: str, *, reasons: Sequence[str]) -> None:
        super().__init__(why)
        self.reasons = list(reasons)
