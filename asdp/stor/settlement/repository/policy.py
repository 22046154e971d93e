"""Every change of a payment setting. They are stored, so that every reader and every restart gets the same money."""

from collections.abc import Iterator, Mapping
from datetime import date

from pydantic import TypeAdapter
from sqlalchemy import Column, Date, Table, Text, select

from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db import consequences
from asdp.core.db.database import Transaction
from asdp.core.db.paging import Page
from asdp.core.db.versions import Editable
from asdp.core.errors import Invalid
from asdp.core.jobs import steps_back
from asdp.core.monitoring import audit
from asdp.core.settings import Settings
from asdp.stor.contracts.repository import contracts
from asdp.stor.settlement.repository import runs
from asdp.stor.settlement.rules.policy import ALWAYS, Policy, SettingChange, policy_on
from asdp.time.days import SettlementDay

table = Table(
    "payment_settings",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("name", Text, nullable=False),
    Column("value", Text, nullable=False),
    Column("from_date", Date, nullable=False),
    Column("made_at", Instant, nullable=False),
    Column("made_by", Text, nullable=False),
    Column("note", Text, nullable=False),
)
_RUNS_NAMED = 1000
_TYPES = {name: TypeAdapter(kind) for name, kind in Policy.__annotations__.items()}


def history(tx: Transaction) -> list[SettingChange]:
    """Return every change, in the order in which they were made."""
    rows = tx.execute(select(*table.c[*SettingChange._fields]).order_by(table.c.id))
    return [SettingChange(name, _TYPES[name].validate_python(value), *rest) for name, value, *rest in rows]


def in_force(tx: Transaction, day: date) -> Policy:
    return policy_on(day, history(tx))


def editable(only: str | None = None) -> Editable:
    """Return the payment settings, or one of them, with the value that applies from each date."""

    def read(tx: Transaction) -> dict[str, object]:
        made = history(tx)
        return {
            f"{each.name} from {each.from_date}": getattr(policy_on(each.from_date, made), each.name)
            for each in made
            if only in (None, each.name)
        }

    kind = "payment setting" if only else "list of payment settings"
    return Editable(kind=kind, name="", lock=lambda tx: tx.advisory_lock("payment settings"), read=read)


def change(tx: Transaction, values: Mapping[str, object], from_date: date, *, note: str, actor: str) -> None:
    """Give these settings their values from `from_date` onwards. One that would make no difference is not stored."""
    editable().lock(tx)
    earlier = history(tx)
    dates = {from_date, *(each.from_date for each in earlier if each.from_date > from_date)}
    policies = [policy_on(day, earlier) for day in dates]
    changed = {name: value for name, value in values.items() if any(getattr(it, name) != value for it in policies)}
    consequences.declare(tx, lambda: _consequences(tx, from_date) if changed else ())
    for name, value in changed.items():
        row = SettingChange(name, str(value).lower(), from_date, tx.now, actor, note)
        tx.execute(table.insert(), row._asdict())
        details = {"before": getattr(policy_on(from_date, earlier), name), "after": value, "from": from_date}
        audit.record(tx, actor=actor, action="payment-setting.change", subject=name, note=note, **details)


def _consequences(tx: Transaction, from_date: date) -> Iterator[str]:
    if from_date < SettlementDay.containing(tx.now).date:
        yield f"The change is back-dated, so payments since {from_date} are worked out again."
        for run in reversed(runs.newest(tx, Page(_RUNS_NAMED), last_from=from_date)):
            yield f"Run {run.id}, for {run.first_date} to {run.last_date}, stays as it is. A new run would correct it."


def adopt(tx: Transaction, settings: Settings) -> None:
    """Apply, from today, each variable that is set and differs from today's value.

    In a store with no contract it applies to every date, since a sandbox's clock may yet be set back.
    """
    today = SettlementDay.containing(tx.now).date
    current, from_date = in_force(tx, today), today if contracts.any_exist(tx) else ALWAYS
    for name in _TYPES:
        if (value := getattr(settings, name)) not in (None, getattr(current, name)):
            if from_date != ALWAYS and (ahead := SettlementDay.containing(steps_back.latest_shown(tx)).date) > today:
                raise Invalid(
                    f"ASDP_{name.upper()} would apply from {today}, but the system clock has already shown {ahead}: "
                    "put the clock right, or unset the variable and give a date with asdp payment-settings"
                )
            change(tx, {name: value}, from_date, note=f"ASDP_{name.upper()} was set at a start", actor="environment")
