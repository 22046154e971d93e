"""How a default in a window still to come can be mended, and by when. The clauses are those of the Service Terms."""

from collections.abc import Mapping
from typing import NamedTuple

from asdp.slow_reserve.rules.days import WINDOW
from asdp.slow_reserve.rules.results import Code

_GATE = -3600
_NEXT_GATE = _GATE + WINDOW


class Remedy(NamedTuple):
    action: str
    """What to do, such as "submit a baseline for the whole window"."""
    deadline: int
    """The last second at which it can be done."""
    clause: str

    def has_passed(self, now: int) -> bool:
        return now > self.deadline


# Each deadline here is in seconds from the window's start. A code's remedies are in the order of their deadlines.
_TRANSFER = Remedy("transfer the contract to another unit", _GATE, "Terms 25.4")
_DECLARE = Remedy("declare exactly the awarded MW, with a price", _GATE, "Terms 6.3")
_REGISTER = Remedy("register parameters that meet Schedule 2, or transfer the contract", _GATE, "Terms 6.3, 25.4")
_REDECLARE = Remedy("submit dynamic data that meets Schedule 2", 0, "Terms 5.3.2")
_PARAMETERS = (Code.RESP, Code.CEAS, Code.MNZT, Code.MZT, Code.SRMP)

_NON_BM: Mapping[Code, list[Remedy]] = {
    Code.ADEC: [_DECLARE],
    Code.VOL: [_DECLARE],
    Code.DATA: [Remedy("submit a baseline for the whole window", _GATE, "Terms 20.2, 20.3")],
    Code.COVR: [
        Remedy("give the next window a baseline, and do not declare it at 0 MW", _NEXT_GATE, "Terms 20.2, 7.6")
    ],
    Code.SPLT: [_TRANSFER],
    **{code: [_REGISTER] for code in _PARAMETERS},
}
_BM: Mapping[Code, list[Remedy]] = {
    Code.AVAL: [
        Remedy("submit a PN and limits that leave room for the award", _GATE, "Terms 5.3.1"),
        Remedy("submit limits that leave room, since the PN can no longer change", 0, "Terms 5.3.2"),
    ],
    Code.VOL: [Remedy("submit bid-offer pairs that cover the award", _GATE, "Terms 5.3.1")],
    Code.DATA: [Remedy("submit a PN for the whole window", _GATE, "Terms 5.3.1")],
    Code.COVR: [
        Remedy("give the next window a PN, pairs and limits that cover the award", _GATE, "Terms 5.3.1, 5.4-5.9"),
        Remedy("submit the next window's PN and pairs before its own Gate Closure", _NEXT_GATE, "Terms 5.3.1"),
        Remedy("if the cause is a limit, submit one that leaves room in the next window", 0, "Terms 5.3.2"),
    ],
    Code.SPLT: [_TRANSFER],
    **{code: [_REDECLARE] for code in _PARAMETERS},
}
_OTHERWISE = [Remedy("submit the window's data", _GATE, "Terms 5.3.1, 6.3")]


def find_remedy(code: Code, start: int, now: int, *, is_bm: bool | None) -> Remedy:
    """Return the first remedy for the window at `start` that is still open, or else the last one to have passed.

    `is_bm` is None for a unit of unknown kind.
    """
    by_code = {Code.SPLT: [_TRANSFER]} if is_bm is None else _BM if is_bm else _NON_BM
    remedies = [remedy._replace(deadline=start + remedy.deadline) for remedy in by_code.get(code, _OTHERWISE)]
    return next((remedy for remedy in remedies if not remedy.has_passed(now)), remedies[-1])
