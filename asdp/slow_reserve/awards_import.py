"""Import BM units' awards from NESO's results by unit, which list every service and every unit in Great Britain."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from functools import partial

from asdp.bm.register import repository as register_repository
from asdp.bm.rules import gates
from asdp.core.auth.permissions import Role
from asdp.core.concurrency.priority import giving_way
from asdp.core.concurrency.tasks import batched
from asdp.core.db import staging
from asdp.core.db.database import Transaction
from asdp.core.db.staging import Plan
from asdp.core.errors import Invalid
from asdp.core.files.csv_reader import ImportReport, RowErrors, format_names, skipped_rows_note
from asdp.core.files.imports import CsvImport
from asdp.core.monitoring import audit
from asdp.decimals import format_count, format_decimal, format_pounds
from asdp.slow_reserve import repository, service
from asdp.slow_reserve.repository import PRODUCTS
from asdp.slow_reserve.rules.days import WINDOW, service_day, to_seconds
from asdp.slow_reserve.rules.inputs import Award
from asdp.slow_reserve.rules.wording import date_and_time
from asdp.slow_reserve.unit_inputs import span_of_days
from asdp.time.span import DAY

MAX_AWARDS = 250_000
_TOPIC = "reserve awards"
_LONGEST_S = repository.LONGEST_AWARD.total_seconds()
_LONGEST_PRODUCT = 32

Rows = Mapping[str, list[tuple[int, Award]]]
"""Each unit's lines and awards, in the file's order."""
Awards = dict[tuple[str, str, int], Award]
"""By unit, product and start."""


def read(content: bytes) -> tuple[Rows, list[str]]:
    """Return a file's awards, and notes for the user."""
    from asdp.slow_reserve.files.awards import read_awards  # It imports pyarrow, which a platform seldom needs.

    rows, notes = defaultdict[str, list[tuple[int, Award]]](list), list[str]()
    for count, (line, unit, award) in enumerate(giving_way(read_awards(content, "the file", notes))):
        if count == MAX_AWARDS:
            raise Invalid(f"the file has too many rows below its header, and must have 1 to {MAX_AWARDS:,}")
        rows[unit].append((line, award))
    if not rows:
        raise Invalid("the file has no rows below its header")
    return rows, notes


def plan(tx: Transaction, rows: Rows, notes: list[str], *, actor: str) -> tuple[ImportReport, Plan | None]:
    """Plan to replace the award for each row's unit, product and start. One that the file does not mention stays."""
    known = register_repository.list_units(tx, rows.keys())
    left_out = list(_describe_unknown({unit: rows[unit] for unit in sorted(rows.keys() - known.keys())}))
    if not known:
        raise Invalid(" ".join(["nothing was imported.", *left_out]))
    given, repeats = _by_key({unit: rows[unit] for unit in known})
    starts = [start for _, _, start in given]
    stored = _load_stored(tx, service_day(min(starts)), service_day(max(starts)), known)
    report = ImportReport(notes=notes + left_out + skipped_rows_note(repeats, "replaced by a later row"))
    changes = []
    for key, new in giving_way(sorted(given.items())):
        if (old := stored.get(key)) == new or not (old or new.mw):
            report.unchanged += 1
            continue
        changes.append((key[0], new))
        what = f"{key[0]} {new.product} from {date_and_time(new.start)}"
        if old:
            report.changed.append(f"{what}: was {_format_award(old)}, now {_format_award(new)}")
        else:
            report.added.append(f"{what}: {_format_award(new)}")
    report.notes += _describe_unmentioned(given, stored) + _describe_defaults(tx, changes)

    def commit(tx: Transaction, _: int | None) -> None:
        staging.count_change(tx, _TOPIC)
        days = {service_day(award.start) for _, award in changes}
        details = {"added": len(report.added), "changed": len(report.changed), "first": str(min(days))}
        audit.record(
            tx, actor=actor, action="reserve_awards.import", subject="slow reserve", **details, last=str(max(days))
        )

    steps = map(partial(repository.prepare_awards, received=tx.now, is_sqlite=tx.is_sqlite), batched(changes, 500))
    return report, Plan(steps=steps, commit=commit) if changes else None


IMPORT = CsvImport(name="reserve_awards", role=Role.SETTLEMENT, read=read, plan=plan, reads=[_TOPIC])


def _by_key(rows: Rows) -> tuple[Awards, int]:
    """Return the awards, with Slow Reserve's split into windows, and how many a later row replaced."""
    awards: Awards = {}
    errors, count = RowErrors(), 0
    for unit, own in rows.items():
        for line, award in giving_way(own):
            product, start, end, mw, price = award
            parts = [award]
            if product in PRODUCTS and end - start > WINDOW:
                parts = [Award(product, time, time + WINDOW, mw, price) for time in range(start, end, WINDOW)]
            elif end - start > _LONGEST_S:
                errors.add_at(line, "another service's award lasts at most 24 hours: give it a row for each day")
            elif len(product) > _LONGEST_PRODUCT or not product.isprintable():
                errors.add_at(line, f"auctionProduct must be at most {_LONGEST_PRODUCT} printable characters")
            if (count := count + len(parts)) > MAX_AWARDS:
                raise Invalid(f"a file may give at most {MAX_AWARDS:,} awards, counting each window")
            for part in parts:
                awards[unit, product, part.start] = part
    errors.raise_if_any()
    return awards, count - len(awards)


def _load_stored(tx: Transaction, first: date, last: date, names: Collection[str]) -> Awards:
    by_unit = repository.list_awards(tx, span_of_days(first, last), only=names)
    return {(unit, award.product, award.start): award for unit, awards in by_unit.items() for award in awards}


def _describe_unknown(rows: Rows) -> Iterator[str]:
    """Yield notes on the rows of units that are not registered. Those of Slow Reserve matter most, and come first."""
    for is_reserve, what in ((True, "Slow Reserve"), (False, "other services")):
        counts = {unit: sum((it.product in PRODUCTS) == is_reserve for _, it in own) for unit, own in rows.items()}
        names = [unit for unit, count in counts.items() if count]
        why = f"of {what}, for {format_count(len(names), 'unit')} not registered in the BM"
        yield from skipped_rows_note(sum(counts.values()), why, names)


def _describe_unmentioned(given: Awards, stored: Awards) -> list[str]:
    """Return a note on stored awards that the file lacks, though it has others of their unit, product and day."""
    covered = {(unit, product, service_day(start)) for unit, product, start in given}
    kept = [key for key in stored.keys() - given.keys() if (*key[:2], service_day(key[2])) in covered]
    if not kept:
        return []
    unit, product, start = min(kept)
    which = f"{format_count(len(kept), 'award')} on the same days, such as {unit} {product} from {date_and_time(start)}"
    return [f"Kept {which}, that the file does not mention. To withdraw one, give it an executedQuantity of 0."]


def _describe_defaults(tx: Transaction, changes: Sequence[tuple[str, Award]]) -> list[str]:
    """Return a note on the windows, not yet ended, that the changed units' present data would lose."""
    now, latest = to_seconds(tx.now), to_seconds(gates.submission_maximum_date(tx.now))
    ahead = {(unit, it.product, it.start): it for unit, it in changes if now < it.end and it.start < latest}
    if not ahead:
        return []
    first = service_day(max(now, min(it.start for it in ahead.values())))
    last = service_day(max(it.end for it in ahead.values()) - 1)
    by_unit = defaultdict[str, list[Award]](list)
    for (unit, _, _), award in (_load_stored(tx, first - DAY, last + DAY, {key[0] for key in ahead}) | ahead).items():
        by_unit[unit].append(award)
    batches = ({name: by_unit[name] for name in names} for names in batched(by_unit, service.UNITS_AT_ONCE))
    judged = (window for awards in batches for window in service.judge_paperwork(tx, awards, first, last))
    if not (lost := [window for window in judged if window.defaults and now < window.start + WINDOW]):
        return []
    units, codes = sorted({it.unit for it in lost}), ", ".join(sorted({code for it in lost for code in it.defaults}))
    pay = format_pounds(sum((window.lost_gbp for window in lost), Decimal(0)))
    return [
        f"Present data would lose {pay}, in {format_count(len(lost), 'window')} not yet ended ({codes}). Tell the"
        f" agents of {format_names(units)}. `asdp reserve windows --verdict lost` says how to mend each, and by when."
    ]


def _format_award(award: Award) -> str:
    until = f" until {date_and_time(award.end)}" if award.end - award.start != WINDOW else ""
    return f"{format_decimal(award.mw)} MW at £{format_decimal(award.price)}{until}" if award.mw else "withdrawn"
