"""The metering files that are missing, late or awaited."""

from collections import Counter

from fastapi import APIRouter
from fastapi.responses import Response

from asdp.console.pages.statements import Chosen
from asdp.console.replies import page
from asdp.console.visits import Anyone
from asdp.core.database import Transaction
from asdp.settlement.filings import Standing, filings
from asdp.settlement.selection import Selection
from asdp.stor.store import providers
from asdp.time.span import DAY

router = APIRouter()

_SHOWN = 2000
_RECENT = 31 * DAY


@router.get("/settlement/files")
def files_page(visit: Anyone, choice: Chosen) -> Response:
    def values(tx: Transaction) -> dict[str, object]:
        first, last = choice.dates(tx) if choice.month else (tx.now.date() - _RECENT, tx.now.date())
        found = list(filings(tx, Selection(first, last, provider=visit.actor.confined(choice.provider))))
        amiss = [each for each in found if each.status is not Standing.ON_TIME]
        amiss.sort(key=lambda each: (list(Standing).index(each.status), -each.operational_day.toordinal()))
        return {
            "providers": [] if visit.actor.party else list(providers.callback_usernames(tx)),
            "choice": choice,
            "counts": Counter(each.status for each in found),
            "standings": list(Standing),
            "filings": amiss[:_SHOWN],
            "more": max(len(amiss) - _SHOWN, 0),
        }

    return page(visit, "settlement/files.html", fixed=values)
