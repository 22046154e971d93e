"""The metering files that are disputed, missing, late or awaited."""

from collections import Counter

from fastapi import APIRouter
from fastapi.responses import Response

from asdp.console.pages.statements import Chosen
from asdp.console.replies import dialog, done, page
from asdp.console.visits import Anyone, Posted, Settlement
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound
from asdp.core.web.values import Day, Name
from asdp.stor.contracts.repository import providers
from asdp.stor.settlement.schemas import FileAcceptanceBody
from asdp.stor.settlement.service import metering_files
from asdp.stor.settlement.service.metering_files import FileStatus, list_expected_files
from asdp.stor.settlement.service.selection import Selection
from asdp.time.span import DAY

router = APIRouter()

_SHOWN = 2000
_RECENT = 31 * DAY


@router.get("/settlement/files")
def files_page(visit: Anyone, choice: Chosen) -> Response:
    def values(tx: Transaction) -> dict[str, object]:
        first, last = choice.dates(tx) if choice.month else (tx.now.date() - _RECENT, tx.now.date())
        found = list(list_expected_files(tx, Selection(first, last, provider=visit.actor.confined(choice.provider))))
        amiss = [each for each in found if each.dispute or each.status is not FileStatus.ON_TIME]
        amiss.sort(key=lambda it: (not it.disputed, list(FileStatus).index(it.status), -it.operational_day.toordinal()))
        return {
            "providers": [] if visit.actor.party else list(providers.callback_usernames(tx)),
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
def accept_file(contract_id: Name, day: Day, visit: Settlement, form: Posted) -> Response:
    given = FileAcceptanceBody.model_validate(form.filled("version", "note"))
    visit.store.commit(
        metering_files.accept_file, contract_id, day, given.version, note=given.note, actor=visit.actor.name
    )
    return done(f"The file of {contract_id} for {day} is accepted.", reload=True)
