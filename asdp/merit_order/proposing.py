"""Propose the units to meet a need or to make up a batch's shortfall, and say why each other unit was left out."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from asdp.bm.acceptances.rules.unit_snapshot import UnitSnapshot
from asdp.bm.acceptances.service import snapshots
from asdp.bm.register import repository as register_repository
from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid
from asdp.merit_order.rules import proposal
from asdp.merit_order.rules.batch import Batch
from asdp.merit_order.rules.need import PERIOD_ENDED, Need, NeedAction
from asdp.merit_order.rules.proposal import Proposal
from asdp.merit_order.rules.survey import Survey, UnitNote
from asdp.stor.dispatch import service as dispatch_service
from asdp.stor.dispatch.service import CeaseForecast
from asdp.stor.rules import state_machine
from asdp.stor.rules.dispatch import ComingCease
from asdp.stor.rules.readiness import StorUnit


class Explained(NamedTuple):
    proposal: Proposal
    left_out: Sequence[UnitNote]
    warnings: Sequence[UnitNote]


def propose(tx: Transaction, need: Need) -> Explained:
    found = survey(tx, need, dispatch_service.list_units_in_merit_order(tx), bm_situations(tx, need))
    return explain(tx, found, found.propose())


def bm_situations(tx: Transaction, need: Need) -> list[UnitSnapshot]:
    """Return every BM unit's situation, or none if the need does not weigh BM offers."""
    return list(snapshots.load_snapshots(tx).values()) if need.bm_minutes else []


def survey(
    tx: Transaction, need: Need, listed: Iterable[StorUnit], bm: Iterable[UnitSnapshot], *, by_hand: bool = False
) -> Survey:
    later = CeaseForecast(tx)

    def coming_cease(unit: StorUnit, until: datetime) -> ComingCease | None:
        return later.coming_cease(state_machine.start("", unit), unit.contract.term, until)

    return Survey(need, listed, bm, now=tx.now, coming_cease=coming_cease, by_hand=by_hand)


def unfit_for_period(tx: Transaction, need: Need, listed: Iterable[StorUnit]) -> dict[str, str]:
    """Return why each of these units would now be left out of a proposal for the need's period, if it has one."""
    if (obstacle := need.period_obstacle(tx.now)) and obstacle.code != PERIOD_ENDED:
        raise Invalid(obstacle.why)
    unable = survey(tx, replace(need, within_min=None), listed, ()).unable if need.period else ()
    return {each.name: proposal.cannot(each.name, need, each.why) for each in unable}


def replacement(
    tx: Transaction, batch: Batch, listed: Iterable[StorUnit], bm: Iterable[UnitSnapshot]
) -> tuple[Survey, Proposal]:
    """Propose units that the batch has not tried: in time, or else as quick as first asked, or else at any speed."""
    tried, instructed, in_time = batch.contract_ids, batch.bm_units, batch.still_needed(tx.now)
    untried = [unit for unit in listed if in_time.mw and unit.contract.id not in tried]
    offering = [each for each in bm if in_time.mw and each.unit.name not in instructed]
    for within in dict.fromkeys((in_time.within_min, batch.need.within_min, None)):
        surveyed = survey(tx, replace(in_time, within_min=within), untried, offering)
        if not (found := surveyed.propose()).shortfall_mw:
            break
    return surveyed, replace(found, late=in_time.within_min is not None and found.minutes > in_time.within_min)


def explain(tx: Transaction, surveyed: Survey, chosen: Proposal, batch: Batch | None = None) -> Explained:
    """Return the proposal with its warnings, and a note on every unit that is not in it."""
    left_out, need = surveyed.left_out(chosen), surveyed.need
    if batch:
        tried = ("already_tried", "it has already been instructed in this batch")
        left_out += (UnitNote("STOR", name, *tried) for name in sorted(batch.contract_ids))
        left_out += (UnitNote("BM", name, *tried) for name in sorted(batch.bm_units))
    if not need.bm_minutes:
        ceasing = need.verb is NeedAction.CEASE
        why = "a BM unit is brought back with Instruct, not by need" if ceasing else "BM offers were not asked for"
        left_out += (
            UnitNote("BM", name, "bm_not_ceased" if ceasing else "bm_not_weighed", why)
            for name in register_repository.list_units(tx)
        )
    return Explained(chosen, left_out, surveyed.warnings([*chosen.chosen, *chosen.offers]))
