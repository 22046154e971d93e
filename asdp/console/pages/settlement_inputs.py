"""Settlement: the Awards, Metering files and Settings tabs, which hold what payments are worked out from."""

from collections import Counter
from decimal import Decimal
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response

from asdp.console import change_text, editing
from asdp.console.dependencies import Anyone, RequestContext, Settlement
from asdp.console.forms import Form, PostedForm, day_or_current, errors_for_field
from asdp.console.live_updates import Fragments
from asdp.console.paged_lists import DayListView, MacroRow, put_macro_rows
from asdp.console.pages.settlement import SettlementQuery
from asdp.console.responses import commit_or_ask, dialog, done, page
from asdp.core.db.database import Transaction
from asdp.core.db.derived import keep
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
_FILES_SHOWN = 2000
_RECENT = 31 * DAY
SettingName = Literal["deduct_lost_heartbeat", "delivered_share", "confirm_within_s", "at_power_share", "down_share"]
_SETTING_LABELS: dict[SettingName, str] = {
    "deduct_lost_heartbeat": "Deduct time with no heartbeat",
    "delivered_share": "Share of the instructed energy that keeps a window's availability",
    "confirm_within_s": "Seconds in which a confirmation is in time",
    "at_power_share": "Share of its MW that a unit must reach by its response time",
    "down_share": "Share of its MW that a unit must be below by its cease time",
}


@router.get("/settlement/awards")
def awards_page(ctx: Settlement, view: Annotated[DayListView, Query()]) -> Response:
    """List the contracts that have an award on one operational day, or could be given one."""
    day = day_or_current(view.day, ctx.database.clock.now())

    def fill(tx: Transaction, live: Fragments) -> None:
        put_macro_rows(live, "awards", view, keep(tx, _list_award_rows, day))

    def values(tx: Transaction) -> dict[str, object]:
        return {"day": day, "assumed": calendar_service.get_calendar(tx).assumed(day)}

    return page(ctx, "settlement/awards.html", fragments=fill, values=values)


def _list_award_rows(tx: Transaction, day: OperationalDay) -> list[MacroRow]:
    awards = award_service.current_awards(tx, day, day)
    histories = contract_service.get_histories(tx)
    rows = []
    for contract in contract_service.list_contracts(tx):
        award = awards.get((contract.id, day)) or _NO_AWARD.to_award(contract.id, day)
        if award.mw or award_service.in_term(award, contract, histories[contract.id]):
            rows.append(MacroRow.of_contract(contract, "contracts.award_row", award, day))
    return rows


@router.get("/settlement/awards/{contract_id}/{day}")
def award_dialog(contract_id: Name, day: Day, ctx: Settlement, remove: bool = False) -> Response:
    shown = OperationalDay(day)
    with ctx.database.read() as tx:
        return dialog(
            "award",
            contract=contract_service.get_contract(tx, contract_id),
            day=shown,
            award=award_service.current_awards(tx, shown, shown, [contract_id]).get((contract_id, shown)),
            windows=[window for window in calendar_service.get_calendar(tx).windows(shown) if not window.optional],
            remove=remove,
            version=editing.version_field(tx, award_service.editable_award(contract_id, shown)),
        )


@router.post("/settlement/awards/{contract_id}/{day}")
def save_award(contract_id: Name, day: Day, ctx: Settlement, form: PostedForm) -> Response:
    award = form.parse(AwardBody).to_award(contract_id, OperationalDay(day))
    return _save_award(ctx, form, award)


@router.post("/settlement/awards/{contract_id}/{day}/remove")
def remove_award(contract_id: Name, day: Day, ctx: Settlement, form: PostedForm) -> Response:
    return _save_award(ctx, form, _NO_AWARD.to_award(contract_id, OperationalDay(day)))


def _save_award(ctx: RequestContext, form: Form, award: Award) -> Response:
    with editing.saving(ctx, form, award_service.editable_award(*award.key)) as save:
        with errors_for_field("mw"):
            award_service.validate_mw(award, contract_service.get_contract(save.tx, award.contract_id), called="it")
        award_service.put_award(save.tx, award, actor=ctx.actor.name)
        warnings = award_service.list_warnings(save.tx, award.contract_id, award.day.span)
        warnings = [in_local_time(why, save.tx.now) for why in warnings]
    outcome = f"The award of {award.contract_id} for {award.day} is {award if award.mw else 'removed'}."
    return done(save.message(" ".join([outcome, *warnings[:1]])), reload=True)


@router.get("/settlement/files")
def files_page(ctx: Anyone, query: SettlementQuery) -> Response:
    """List the metering files that are disputed, missing, late or awaited."""

    def values(tx: Transaction) -> dict[str, object]:
        first, last = query.dates(tx) if query.month else (tx.now.date() - _RECENT, tx.now.date())
        selection = Selection(first, last, provider=ctx.actor.visible_provider(query.provider))
        files = list(list_expected_files(tx, selection))
        statuses = list(FileStatus)
        listed = [file for file in files if file.dispute or file.status is not FileStatus.ON_TIME]
        listed.sort(
            key=lambda file: (not file.disputed, statuses.index(file.status), -file.operational_day.toordinal())
        )
        return {
            "providers": [] if ctx.actor.party else list(contract_service.callback_usernames(tx)),
            "query": query,
            "counts": Counter(file.status for file in files),
            "disputed": sum(file.disputed for file in files),
            "statuses": statuses,
            "files": listed[:_FILES_SHOWN],
            "more": max(len(listed) - _FILES_SHOWN, 0),
        }

    return page(ctx, "settlement/files.html", values=values)


@router.get("/settlement/files/{contract_id}/{day}")
def accept_file_dialog(contract_id: Name, day: Day, ctx: Settlement) -> Response:
    with ctx.database.read() as tx:
        disputed = [file.dispute for file in list_expected_files(tx, Selection(day, day, contract_id)) if file.disputed]
    if not disputed:
        raise NotFound(f"the file of {contract_id} for {day} is not disputed")
    return dialog("disputed_file", dispute=disputed[0])


@router.post("/settlement/files/{contract_id}/{day}")
def accept_file(contract_id: Name, day: Day, ctx: Settlement, form: PostedForm) -> Response:
    body = form.parse(FileAcceptanceBody)
    ctx.database.commit(
        metering_files.accept_file, contract_id, day, body.version, note=body.note, actor=ctx.actor.name
    )
    return done(f"The file of {contract_id} for {day} is accepted.", reload=True)


@router.get("/settlement/settings")
def settings_page(ctx: Settlement) -> Response:
    def values(tx: Transaction) -> dict[str, object]:
        today = payment_settings.get_settings(tx, SettlementDay.containing(tx.now).date)
        changes = payment_settings.list_setting_changes(tx)[::-1]
        return {"labels": _SETTING_LABELS, "today": today, "changes": changes, "always": ALWAYS}

    return page(ctx, "settlement/settings.html", values=values)


@router.get("/settlement/settings/{name}")
def setting_dialog(name: SettingName, ctx: Settlement) -> Response:
    with ctx.database.read() as tx:
        today = SettlementDay.containing(tx.now).date
        changes = payment_settings.list_setting_changes(tx)
        version = editing.version_field(tx, payment_settings.editable(name))
    later = sorted({change.from_date for change in changes if change.name == name and change.from_date > today})
    return dialog(
        "payment_setting",
        setting=name,
        label=_SETTING_LABELS[name],
        value=getattr(settings_on(today, changes), name),
        planned={day: change_text.format_value(getattr(settings_on(day, changes), name)) for day in later},
        today=today,
        version=version,
    )


@router.post("/settlement/settings/{name}")
def change_setting(name: SettingName, ctx: Settlement, form: PostedForm) -> Response:
    body = PaymentSettingsBody.model_validate(form.filled("from", "note", name))

    def command(tx: Transaction) -> Response:
        with editing.saving_in(tx, form, payment_settings.editable(name)) as save:
            payment_settings.change_settings(tx, body.values(), body.from_date, note=body.note, actor=ctx.actor.name)
        return done(save.message(f"The setting applies from {body.from_date}."), reload=True)

    return commit_or_ask(ctx, form, command, question="Change the setting for past dates?", button="Change it")
