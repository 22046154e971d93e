"""Read and change the payment settings (ruling 50)."""

from collections.abc import Iterator, Mapping
from datetime import date

from asdp.core.db import consequences
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
from asdp.core.db.versions import Editable
from asdp.core.errors import Invalid
from asdp.core.jobs import steps_back
from asdp.core.monitoring import audit
from asdp.core.settings import Settings
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.settlement.repository import runs
from asdp.stor.settlement.repository.manual_inputs import SETTING_TYPES, add_setting_change
from asdp.stor.settlement.repository.manual_inputs import list_setting_changes as list_setting_changes
from asdp.stor.settlement.rules.payment_settings import ALWAYS, PaymentSettings, SettingChange, settings_on
from asdp.time.days import SettlementDay

_MAX_RUNS_LISTED = 1000


def get_settings(tx: Transaction, day: date) -> PaymentSettings:
    return settings_on(day, list_setting_changes(tx))


def editable(only: str | None = None) -> Editable:
    """Return the payment settings, or `only` one of them, as an `Editable` of the value from each date."""

    def read(tx: Transaction) -> dict[str, object]:
        changes = list_setting_changes(tx)
        return {
            f"{change.name} from {change.from_date}": getattr(settings_on(change.from_date, changes), change.name)
            for change in changes
            if only in (None, change.name)
        }

    kind = "payment setting" if only else "list of payment settings"
    return Editable(kind=kind, name="", lock=lambda tx: tx.advisory_lock("payment settings"), read=read)


def change_settings(tx: Transaction, values: Mapping[str, object], from_date: date, *, note: str, actor: str) -> None:
    """Give these settings their values from `from_date` onwards. One that would make no difference is not stored."""
    editable().lock(tx)
    earlier = list_setting_changes(tx)
    dates = {from_date, *(change.from_date for change in earlier if change.from_date > from_date)}
    affected = [settings_on(day, earlier) for day in dates]
    changed = {name: new for name, new in values.items() if any(getattr(old, name) != new for old in affected)}
    consequences.declare(tx, lambda: _consequences(tx, from_date) if changed else ())
    for name, value in changed.items():
        add_setting_change(tx, SettingChange(name, str(value).lower(), from_date, tx.now, actor, note))
        details = {"before": getattr(settings_on(from_date, earlier), name), "after": value, "from": from_date}
        audit.record(tx, actor=actor, action="payment-setting.change", subject=name, note=note, **details)


def _consequences(tx: Transaction, from_date: date) -> Iterator[str]:
    if from_date < SettlementDay.containing(tx.now).date:
        yield f"The change is back-dated, so payments since {from_date} are worked out again."
        for run in reversed(runs.STOR_RUNS.list_runs(tx, Page(_MAX_RUNS_LISTED), last_from=from_date)):
            yield f"Run {run.id}, for {run.first_date} to {run.last_date}, stays as it is. A new run would correct it."


def apply_environment(tx: Transaction, settings: Settings) -> None:
    """Apply, from today, each setting's environment variable that is set and differs from today's value.

    In a database with no contracts it applies to every date, since a sandbox's clock may yet be set back.
    """
    today = SettlementDay.containing(tx.now).date
    current = get_settings(tx, today)
    from_date = today if contract_repository.has_contracts(tx) else ALWAYS
    for name in SETTING_TYPES:
        if (value := getattr(settings, name)) not in (None, getattr(current, name)):
            if from_date != ALWAYS and (ahead := SettlementDay.containing(steps_back.latest_shown(tx)).date) > today:
                raise Invalid(
                    f"ASDP_{name.upper()} would apply from {today}, but the system clock has already shown {ahead}: "
                    "put the clock right, or unset the variable and give a date with asdp payment-settings"
                )
            note = f"ASDP_{name.upper()} was set at a start"
            change_settings(tx, {name: value}, from_date, note=note, actor="environment")
