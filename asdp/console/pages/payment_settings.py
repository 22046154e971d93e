"""The payment settings, and their history."""

from typing import Literal

from fastapi import APIRouter
from fastapi.responses import Response

from asdp.console import editing
from asdp.console.confirming import commit_or_ask
from asdp.console.replies import dialog, done, page
from asdp.console.visits import Posted, Settlement
from asdp.core.db import changes
from asdp.core.db.database import Transaction
from asdp.stor.settlement.rules.payment_settings import ALWAYS, settings_on
from asdp.stor.settlement.schemas import PaymentSettingsBody
from asdp.stor.settlement.service import payment_settings
from asdp.time.days import SettlementDay

router = APIRouter(prefix="/settlement/settings")

Setting = Literal["deduct_lost_heartbeat", "delivered_share", "confirm_within_s", "at_power_share", "down_share"]
_LABELS: dict[Setting, str] = {
    "deduct_lost_heartbeat": "Deduct time with no heartbeat",
    "delivered_share": "Share of the instructed energy that keeps a window's availability",
    "confirm_within_s": "Seconds in which a confirmation is in time",
    "at_power_share": "Share of its MW that a unit must reach by its response time",
    "down_share": "Share of its MW that a unit must be below by its cease time",
}


@router.get("")
def settings_page(visit: Settlement) -> Response:
    def values(tx: Transaction) -> dict[str, object]:
        today = payment_settings.get_settings(tx, SettlementDay.containing(tx.now).date)
        return {
            "labels": _LABELS,
            "today": today,
            "changes": payment_settings.list_setting_changes(tx)[::-1],
            "always": ALWAYS,
        }

    return page(visit, "settlement/settings.html", fixed=values)


@router.get("/{name}")
def change_dialog(name: Setting, visit: Settlement) -> Response:
    with visit.store.read() as tx:
        today, made = SettlementDay.containing(tx.now).date, payment_settings.list_setting_changes(tx)
        version = editing.version(tx, payment_settings.editable(name))
    later = sorted({each.from_date for each in made if each.name == name and each.from_date > today})
    return dialog(
        "payment_setting",
        setting=name,
        label=_LABELS[name],
        value=getattr(settings_on(today, made), name),
        planned={day: changes.text(getattr(settings_on(day, made), name)) for day in later},
        today=today,
        version=version,
    )


@router.post("/{name}")
def change_setting(name: Setting, visit: Settlement, form: Posted) -> Response:
    given = PaymentSettingsBody.model_validate(form.filled("from", "note", name))

    def command(tx: Transaction) -> Response:
        with editing.saving_in(tx, form, payment_settings.editable(name)) as save:
            payment_settings.change_settings(
                tx, given.values(), given.from_date, note=given.note, actor=visit.actor.name
            )
        return done(save.said(f"The setting applies from {given.from_date}."), reload=True)

    return commit_or_ask(visit, form, command, question="Change the setting for past dates?", button="Change it")
