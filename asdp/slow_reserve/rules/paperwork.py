"""What the rules need to know of a unit, whichever its kind."""

from collections.abc import Container, Iterable, Iterator
from typing import NamedTuple, Protocol

from asdp.slow_reserve.rules.awards import Block
from asdp.slow_reserve.rules.curves import Baseline, Gap
from asdp.slow_reserve.rules.exact import YES, Exact, Truth
from asdp.slow_reserve.rules.inputs import Product
from asdp.slow_reserve.rules.profile import Profile
from asdp.slow_reserve.rules.results import Code, Finding
from asdp.slow_reserve.rules.wording import clock


class LongNotice(NamedTuple):
    """A span in which the notice is, or may be, over 10 minutes. `wanted` is the input that would say."""

    start: int
    end: int
    truth: Truth
    wanted: str


class Paperwork(Protocol):
    """All that a unit has submitted or been sent, apart from its metering."""

    baseline: Baseline
    baseline_name: str
    profile_input: str
    """What is wanted when the profile is unknown. Without a file, it asks for one."""

    def profile(self, product: Product) -> Profile | None:
        """Return the profile, or None if there is no file to give it."""

    def findings(
        self, product: Product, blocks: list[Block], sold_elsewhere: Container[int]
    ) -> Iterator[tuple[int, Finding]]:
        """Yield what the paperwork shows about a day's contracted windows, each with its window.

        `sold_elsewhere` holds the windows that another service's award overlaps.
        """

    def uncontracted(self, product: Product) -> Iterable[int]:
        """Return the windows that have a row even without an award."""

    def rejections(self, product: Product, windows: range) -> Iterable[tuple[int, Finding]]:
        """Return the CDEL of each rejected instruction, with its window (SR9)."""

    def long_notice(self, product: Product, start: int, end: int) -> Iterator[LongNotice]:
        """Yield the parts of a span in which DRMP applies, or may."""

    def activation_s(self, product: Product, time: Exact) -> Exact | None:
        """Return the minimum activation of a run that starts at a time."""


def gap_finding(code: Code, gap: Gap, name: str) -> Finding:
    if gap.truth == YES:
        return Finding(code, True, f"{name} has a gap from {clock(gap.start)} to {clock(gap.end)}", gap.start)
    return Finding(code, False, name)
