"""Settlement: the Awards, Metering files and Settings tabs, which hold what payments are worked out from."""

from collections import Counter
from decimal import Decimal
from typing import Literal

from fastapi import APIRouter
from fastapi.responses import Response

from asdp.console import change_text, editing
from asdp.console.dependencies import Anyone, RequestContext, Settlement
from asdp.console.forms import Form, PostedForm, errors_for_field
from asdp.console.pages.settlement import SettlementQuery
from asdp.console.responses import commit_or_ask, dialog, done, page
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound
from asdp.core.schemas import Day, Name
from asdp.stor.awards import service as award_service
from asdp.stor.awards.schemas import AwardBody
from asdp.stor.calendar import service as calendar_service
from asdp.stor.contracts import service as contract_service
from asdp.stor.rules.offer import Award
from asdp.stor.settlement.rules.payment_settings import ALWAYS, settings_on
from asdp.stor.settlement.schemas import FileAcceptanceBody, PaymentSettingsBody
from asdp.stor.settlement.service import metering_files, payment_settings
from asdp.stor.settlement.service.metering_files import FileStatus, list_expected_files
from asdp.stor.settlement.service.selection import Selection
from asdp.time.days import OperationalDay, SettlementDay
from asdp.time.span import DAY
from asdp.time.text import in_local_time

router = APIRouter()

_NO_AWARD = AwardBody(mw=Decimal(0))


@router.get("/settlement/awards")
def awards_page(visit: Settlement, day: Day | None = None) -> Response:
    def values(tx: Transaction) -> dict[str, object]:
        shown = OperationalDay(day) if day else OperationalDay.containing(tx.now)
        standing, held = award_service.current_awards(tx, shown, shown), contract_service.get_histories(tx)
        rows = [
            (it, standing.get((it.id, shown)) or _NO_AWARD.to_award(it.id, shown))
            for it in contract_service.list_contracts(tx)
        ]
        rows = [(it, award) for it, award in rows if award.mw or award_service.in_term(award, it, held[it.id])]
        return {"day": shown, "rows": rows, "assumed": calendar_service.get_calendar(tx).assumed(shown)}

    return page(visit, "settlement/awards.html", fixed=values)


@router.get("/settlement/awards/{contract_id}/{day}")
def award_dialog(contract_id: Name, day: Day, visit: Settlement, remove: bool = False) -> Response:
    shown = OperationalDay(day)
    with visit.store.read() as tx:
        return dialog(
            "award",
            contract=contract_service.get_contract(tx, contract_id),
            day=shown,
            award=award_service.current_awards(tx, shown, shown, [contract_id]).get((contract_id, shown)),
            windows=[each for each in calendar_service.get_calendar(tx).windows(shown) if not each.optional],
            remove=remove,
            version=editing.version(tx, award_service.editable_award(contract_id, shown)),
        )


@router.post("/settlement/awards/{contract_id}/{day}")
def save_award(contract_id: Name, day: Day, visit: Settlement, form: PostedForm) -> Response:
    award = AwardBody.model_validate(form.filled(*AwardBody.model_fields)).to_award(contract_id, OperationalDay(day))
    return _save_award(visit, form, award)


@router.post("/settlement/awards/{contract_id}/{day}/remove")
def remove_award(contract_id: Name, day: Day, visit: Settlement, form: PostedForm) -> Response:
    return _save_award(visit, form, _NO_AWARD.to_award(contract_id, OperationalDay(day)))


def _save_award(visit: RequestContext, form: Form, award: Award) -> Response:
    with editing.saving(visit, form, award_service.editable_award(*award.key)) as save:
        with errors_for_field("mw"):
            award_service.validate_mw(award, contract_service.get_contract(save.tx, award.contract_id), called="it")
        award_service.put_award(save.tx, award, actor=visit.actor.name)
        warnings = [
            in_local_time(why, save.tx.now)
            for why in award_service.list_warnings(save.tx, award.contract_id, award.day.span)
        ]
    outcome = f"The award of {award.contract_id} for {award.day} is {award if award.mw else 'removed'}."
    return done(save.said(" ".join([outcome, *warnings[:1]])), reload=True)


_SHOWN = 2000
_RECENT = 31 * DAY


@router.get("/settlement/files")
def files_page(visit: Anyone, choice: SettlementQuery) -> Response:
    def values(tx: Transaction) -> dict[str, object]:
        first, last = choice.dates(tx) if choice.month else (tx.now.date() - _RECENT, tx.now.date())
        found = list(
            list_expected_files(tx, Selection(first, last, provider=visit.actor.visible_provider(choice.provider)))
        )
        amiss = [each for each in found if each.dispute or each.status is not FileStatus.ON_TIME]
        amiss.sort(key=lambda it: (not it.disputed, list(FileStatus).index(it.status), -it.operational_day.toordinal()))
        return {
            "providers": [] if visit.actor.party else list(contract_service.callback_usernames(tx)),
            "choice": choice,
            "counts": Counter(each.status for each in found),
            "disputed": sum(each.disputed for each in found),
            "standings": list(FileStatus),
            "filings": amiss[:_SHOWN],
            "more": max(len(amiss) - _SHOWN, 0),
        }

    return page(visit, "settlement/files.html", fixed=values)


@router.get("/settlement/files/{contract_id}/{day}")
def accept_dialog(contract_id: Name, day: Day, visit: Settlement) -> Response:
    with visit.store.read() as tx:
        disputed = [each.dispute for each in list_expected_files(tx, Selection(day, day, contract_id)) if each.disputed]
    if not disputed:
        raise NotFound(f"the file of {contract_id} for {day} is not disputed")
    return dialog("disputed_file", dispute=disputed[0])


@router.post("/settlement/files/{contract_id}/{day}")
def accept_file(contract_id: Name, day: Day, visit: Settlement, form: PostedForm) -> Response:
    given = FileAcceptanceBody.model_validate(form.filled("version", "note"))
    visit.store.commit(
        metering_files.accept_file, contract_id, day, given.version, note=given.note, actor=visit.actor.name
    )
    return done(f"The file of {contract_id} for {day} is accepted.", reload=True)


Setting = Literal["deduct_lost_heartbeat", "delivered_share", "confirm_within_s", "at_power_share", "down_share"]
_LABELS: dict[Setting, str] = {
    "deduct_lost_heartbeat": "Deduct time with no heartbeat",
    "delivered_share": "Share of the instructed energy that keeps a window's availability",
    "confirm_within_s": "Seconds in which a confirmation is in time",
    "at_power_share": "Share of its MW that a unit must reach by its response time",
    "down_share": "Share of its MW that a unit must be below by its cease time",
}


@router.get("/settlement/settings")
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


@router.get("/settlement/settings/{name}")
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
        planned={day: change_text.format_value(getattr(settings_on(day, made), name)) for day in later},
        today=today,
        version=version,
    )


@router.post("/settlement/settings/{name}")
def change_setting(name: Setting, visit: Settlement, form: PostedForm) -> Response:
    given = PaymentSettingsBody.model_validate(form.filled("from", "note", name))

    def command(tx: Transaction) -> Response:
        with editing.saving_in(tx, form, payment_settings.editable(name)) as save:
            payment_settings.change_settings(
                tx, given.values(), given.from_date, note=given.note, actor=visit.actor.name
            )
        return done(save.said(f"The setting applies from {given.from_date}."), reload=True)

    return commit_or_ask(visit, form, command, question="Change the setting for past dates?", button="Change it")
