"""One operational day's awards, and the form that adds, changes or removes one."""

from decimal import Decimal

from fastapi import APIRouter
from fastapi.responses import Response

from asdp.console import editing
from asdp.console.field_errors import about
from asdp.console.replies import dialog, done, page
from asdp.console.visits import Form, Posted, Settlement, Visit
from asdp.core.db.database import Transaction
from asdp.core.web.values import Day, Name
from asdp.stor.awards import repository as award_repository
from asdp.stor.awards import service as award_service
from asdp.stor.awards.schemas import AwardBody
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.contracts import editable
from asdp.stor.contracts.repository import contracts, tenures
from asdp.stor.rules.offer import Award
from asdp.time.days import OperationalDay
from asdp.time.text import in_local_time

router = APIRouter(prefix="/settlement/awards")

_NO_AWARD = AwardBody(mw=Decimal(0))


@router.get("")
def awards_page(visit: Settlement, day: Day | None = None) -> Response:
    def values(tx: Transaction) -> dict[str, object]:
        shown = OperationalDay(day) if day else OperationalDay.containing(tx.now)
        standing, held = award_repository.standing(tx, shown, shown), tenures.of(tx)
        rows = [(it, standing.get((it.id, shown)) or _NO_AWARD.award(it.id, shown)) for it in contracts.every(tx)]
        rows = [(it, award) for it, award in rows if award.mw or award_service.in_term(award, it, held[it.id])]
        return {"day": shown, "rows": rows, "assumed": calendar_repository.calendar(tx).assumed(shown)}

    return page(visit, "settlement/awards.html", fixed=values)


@router.get("/{contract_id}/{day}")
def award_dialog(contract_id: Name, day: Day, visit: Settlement, remove: bool = False) -> Response:
    shown = OperationalDay(day)
    with visit.store.read() as tx:
        return dialog(
            "award",
            contract=contracts.get(tx, contract_id),
            day=shown,
            award=award_repository.standing(tx, shown, shown, [contract_id]).get((contract_id, shown)),
            windows=[each for each in calendar_repository.calendar(tx).windows(shown) if not each.optional],
            remove=remove,
            version=editing.version(tx, editable.award(contract_id, shown)),
        )


@router.post("/{contract_id}/{day}")
def save_award(contract_id: Name, day: Day, visit: Settlement, form: Posted) -> Response:
    award = AwardBody.model_validate(form.filled(*AwardBody.model_fields)).award(contract_id, OperationalDay(day))
    return _save(visit, form, award)


@router.post("/{contract_id}/{day}/remove")
def remove_award(contract_id: Name, day: Day, visit: Settlement, form: Posted) -> Response:
    return _save(visit, form, _NO_AWARD.award(contract_id, OperationalDay(day)))


def _save(visit: Visit, form: Form, award: Award) -> Response:
    with editing.saving(visit, form, editable.award(*award.key)) as save:
        with about("mw"):
            award_service.check_mw(award, contracts.get(save.tx, award.contract_id), called="it")
        award_service.put_award(save.tx, award, actor=visit.actor.name)
        warnings = [
            in_local_time(why, save.tx.now)
            for why in award_service.warnings(save.tx, award.contract_id, award.day.span)
        ]
    outcome = f"The award of {award.contract_id} for {award.day} is {award if award.mw else 'removed'}."
    return done(save.said(" ".join([outcome, *warnings[:1]])), reload=True)
