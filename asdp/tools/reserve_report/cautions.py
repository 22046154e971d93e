"""Find where a statement's totals could mislead. Nothing here changes a verdict."""

from collections.abc import Iterator, Sequence
from decimal import Decimal

from asdp.decimals import format_count, format_pounds
from asdp.slow_reserve.rules.days import WINDOW, to_moment
from asdp.slow_reserve.rules.results import Code, JudgedWindow
from asdp.time.span import DAY
from asdp.time.text import iso
from asdp.tools.reserve_files.folder import JudgedUnit

_UNITS_NAMED = 3


class Cautions:
    """Takes a statement a unit at a time."""

    def __init__(self, now: int) -> None:
        self._last_final = now - 2 * WINDOW
        """The start of the last window whose verdict is final, since the next window's data counts for it."""
        self._unfinished, self._unfinished_loss = 0, Decimal(0)
        self._stops: list[str] = []
        self._cut_off, self._cut_off_loss = 0, Decimal(0)

    def add(self, judged: JudgedUnit) -> None:
        unfinished = [row for row in judged.rows if row.start > self._last_final]
        self._unfinished += len(unfinished)
        self._unfinished_loss += sum(row.lost_gbp for row in unfinished)
        if gapped := [row for row in judged.rows if row.findings and row.defaults == [Code.DATA]]:
            self._add_early_stop(judged, gapped)

    def of_unit(self, judged: JudgedUnit) -> "Cautions":
        """Return one unit's cautions, which another process can make, for `merge`."""
        own = Cautions(self._last_final + 2 * WINDOW)
        own.add(judged)
        return own

    def merge(self, other: "Cautions") -> None:
        self._unfinished += other._unfinished
        self._unfinished_loss += other._unfinished_loss
        self._stops += other._stops
        self._cut_off += other._cut_off
        self._cut_off_loss += other._cut_off_loss

    def _add_early_stop(self, judged: JudgedUnit, gapped: Sequence[JudgedWindow]) -> None:
        """Count the windows whose only default is after the unit's last reading, as when a file is saved at noon."""
        day = max(row.day for row in gapped)
        metering = judged.metering(day)
        if not len(metering.times) or day + DAY in metering.days:
            return
        last = int(metering.times[-1])
        after = [row for row in gapped if any(each.is_default and (each.time or 0) > last for each in row.findings)]
        if after:
            self._stops.append(f"{judged.unit.name} at {iso(to_moment(last))}")
            self._cut_off += len(after)
            self._cut_off_loss += sum(row.lost_gbp for row in after)

    def __iter__(self) -> Iterator[str]:
        if self._stops:
            loss = f"{format_pounds(self._cut_off_loss)} of the loss, in {format_count(self._cut_off, 'window')}"
            yield (
                f"The metering stops part of the way through a day, for {list_some(self._stops)}. {loss}, is only for"
                " data missing after that. If the unit has later readings, the files need them."
            )
        if self._unfinished:
            loss = f", including {format_pounds(self._unfinished_loss)} of the loss" * bool(self._unfinished_loss)
            changing = f"The figures for {format_count(self._unfinished, 'window')} can still change{loss}"
            yield f"{changing}. A window is not final until the next one has ended."


def has_metering(judged: JudgedUnit) -> bool:
    """Whether the files have a reading on or beside any of a unit's days. NESO's and Elexon's never have one."""
    return any(judged.metering(day).days for day in sorted({row.day for row in judged.rows}, reverse=True))


def list_some(names: Sequence[str]) -> str:
    more = len(names) - _UNITS_NAMED
    return ", ".join(names[:_UNITS_NAMED]) + f" and {more:,} more" * (more > 0)
