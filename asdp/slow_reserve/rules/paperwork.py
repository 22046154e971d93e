"""What the rules need to know of a unit, whichever its kind."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Protocol

from asdp.slow_reserve.rules.curves import Gap, Submitted
from asdp.slow_reserve.rules.figures import YES, Exact, Truth, clock
from asdp.slow_reserve.rules.inputs import Product
from asdp.slow_reserve.rules.profile import Profile
from asdp.slow_reserve.rules.results import Code, Finding

Blocks = list[tuple[Decimal, range]]
"""Each run of consecutive windows that have awards of the same MW, after that MW, in order of time."""


class Paperwork(Protocol):
    """All that a unit has submitted or been sent, apart from its metering."""

    baseline: Submitted
    baseline_name: str
    profile_input: str
    """What is wanted when the profile is unknown."""

    def profile(self, product: Product) -> Profile | None:
        """Return the profile, or None if there is no file to give it."""

    def findings(self, product: Product, blocks: Blocks, sold_elsewhere: set[int]) -> Iterator[tuple[int, Finding]]:
        """Yield what the paperwork shows about a day's contracted windows, each with its window.

        `sold_elsewhere` holds the windows that another service's award overlaps.
        """

    def long_notice(self, product: Product, start: int, end: int) -> Iterator[tuple[int, int, Truth, str]]:
        """Yield each span whose notice is, or may be, over 10 minutes, with the input wanted if it may be."""

    def activation_s(self, product: Product, time: Exact) -> Exact | None:
        """Return the minimum activation of a run that starts at a time."""


def gap_finding(code: Code, gap: Gap, name: str) -> Finding:
    if gap.truth == YES:
        return Finding(code, True, f"{name} has a gap from {clock(gap.start)} to {clock(gap.end)}", gap.start)
    return Finding(code, False, name)
