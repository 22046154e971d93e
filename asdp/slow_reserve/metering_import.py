"""Import BM units' 15 s metering from a CSV file with the columns unit, time and mw."""

import io
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from asdp.bm.register import repository as register_repository
from asdp.core.auth.permissions import Role
from asdp.core.concurrency.priority import giving_way
from asdp.core.concurrency.tasks import batched
from asdp.core.db import staging
from asdp.core.db.database import Transaction
from asdp.core.db.staging import Plan
from asdp.core.errors import Invalid
from asdp.core.files.csv_reader import ImportReport, skipped_rows_note
from asdp.core.files.imports import CsvImport
from asdp.core.monitoring import audit
from asdp.decimals import format_count
from asdp.slow_reserve import metering, repository
from asdp.slow_reserve.rules.days import WINDOW, service_day, to_moment, to_seconds
from asdp.slow_reserve.rules.inputs import Metering
from asdp.time.text import iso

if TYPE_CHECKING:
    from asdp.slow_reserve.files.metering import Readings

MAX_UNIT_DAYS = 5000
_TOPIC = "reserve metering"
_DAYS_AT_ONCE = 10


@dataclass
class MeteringFile:
    days: defaultdict[tuple[str, date], list[Metering]] = field(default_factory=lambda: defaultdict(list))
    """The readings of each unit and service day, in the file's order."""
    rows: Counter[str] = field(default_factory=Counter)
    latest: dict[str, tuple[int, int]] = field(default_factory=dict)
    """The time and line of each unit's latest reading."""


def read(content: bytes) -> tuple[MeteringFile, list[str]]:
    """Return a file's readings, and notes for the user."""
    from asdp.slow_reserve.files.metering import read_metering  # It imports pyarrow, which a platform seldom needs.

    file, notes, between_ticks = MeteringFile(), list[str](), 0
    for block in read_metering(lambda: io.BytesIO(content), "the file", notes):
        between_ticks += int((~block.is_tick).sum())
        ticks = metering.Ticks(block.times, block.mw.units, block.mw.is_blank)
        for unit, day, rows in giving_way(_group_rows(block)):
            on_ticks = ticks.take(rows[block.is_tick[rows]])
            file.days[unit, day].append(metering.keep_latest(on_ticks, block.mw.places, {day}))
            file.rows[unit] += len(rows)
            last = rows[block.times[rows].argmax()]
            file.latest[unit] = max(file.latest.get(unit, (0, 0)), (int(block.times[last]), int(block.lines[last])))
            if len(file.days) > MAX_UNIT_DAYS:
                raise Invalid(f"a file may hold at most {MAX_UNIT_DAYS:,} days of metering, counting each unit's")
    if not file.days:
        raise Invalid("the file has no rows below its header")
    return file, notes + skipped_rows_note(between_ticks, "not at :00, :15, :30 or :45 seconds")


def _group_rows(block: "Readings") -> Iterator[tuple[str, date, np.ndarray]]:
    """Yield each unit and service day, with the places of its rows in order."""
    windows, in_windows = np.unique(block.times // WINDOW, return_inverse=True)
    days = np.array([service_day(window * WINDOW).toordinal() for window in windows.tolist()], np.int64)[in_windows]
    order = np.lexsort((days, block.units.codes))
    starts = np.flatnonzero(np.diff(days[order]) | np.diff(block.units.codes[order])) + 1
    for rows in np.split(order, starts) if len(order) else ():
        yield block.units.values[block.units.codes[rows[0]]], date.fromordinal(days[rows[0]]), rows


def plan(tx: Transaction, file: MeteringFile, notes: list[str], *, actor: str) -> tuple[ImportReport, Plan | None]:
    """Plan to save the readings that are new or different. One that the file does not mention stays."""
    known = register_repository.list_units(tx, file.rows.keys()).keys()
    unknown = sorted(file.rows.keys() - known)
    left_out = skipped_rows_note(sum(file.rows[name] for name in unknown), "of units that are not registered", unknown)
    if not known:
        raise Invalid(f"nothing was imported. {left_out[0]}")
    if (latest := max(file.latest[name] for name in known))[0] > to_seconds(tx.now):
        when = f"{iso(to_moment(latest[0]))} is still to come. A time with no zone is read as UTC"
        raise Invalid(f"nothing was imported. Line {latest[1]}: {when}.")
    report, changes = ImportReport(notes=notes + left_out), []
    for unit, day in giving_way(sorted(key for key in file.days if key[0] in known)):
        stored = repository.list_metering(tx, unit, day, day).get(day)
        new, replaced = metering.merge(file.days[unit, day]), 0
        if stored:
            new, replaced = metering.find_changes(metering.merge([upload.readings for upload in stored]), new)
        count = len(new.times) + len(new.blanks)
        if stored and not count:
            report.unchanged += 1
            continue
        changes.append((unit, day, new))
        line = f"{unit} on {day}: {format_count(count - replaced, 'new reading')}"
        (report.changed if stored else report.added).append(f"{line}, {replaced:,} replaced" if stored else line)

    def commit(tx: Transaction, _: int | None) -> None:
        staging.count_change(tx, _TOPIC)
        days = [day for _, day, _ in changes]
        details = {"units": len({unit for unit, _, _ in changes}), "first": str(min(days)), "last": str(max(days))}
        counts = {"days_added": len(report.added), "days_changed": len(report.changed)}
        audit.record(tx, actor=actor, action="reserve_metering.import", subject="slow reserve", **details, **counts)

    steps = map(partial(repository.prepare_metering, received=tx.now), batched(changes, _DAYS_AT_ONCE))
    return report, Plan(steps=steps, commit=commit) if changes else None


IMPORT = CsvImport(name="reserve_metering", role=Role.SETTLEMENT, read=read, plan=plan, reads=[_TOPIC])
