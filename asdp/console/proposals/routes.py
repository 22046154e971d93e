"""Show the proposal dialog, and send the batch that the operator confirms."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime

from fastapi import APIRouter
from fastapi.responses import Response

from asdp.console.dependencies import Operator
from asdp.console.forms import PostedForm
from asdp.console.proposals.curve import delivery_curve, period_coverage
from asdp.console.proposals.review import ProposalDraft, RowKey, review_draft
from asdp.console.rendering import figure, sentence
from asdp.console.responses import dialog, done
from asdp.core.auth.crypto import sha256_hex
from asdp.core.db.database import Transaction
from asdp.core.web.idempotency import run_once
from asdp.merit_order import service as merit_order_service
from asdp.merit_order.rules.need import NeedAction
from asdp.merit_order.rules.survey import UnitNote, abbreviate_names, group_by_reason
from asdp.time.text import in_local_time

_LISTED_IN_FULL = 2
_HEADINGS = {
    "active_dispatch": "Already dispatched",
    "bid_ends": "Until its bid ends",
    "bm_not_ceased": "BM units are brought back with Instruct",
    "bm_not_weighed": "BM units, not weighed",
    "cut_short": "Must be carried on",
    "early": "Starts early",
    "error_lock": "Locked by an error",
    "mnzt": "Within MNZT",
    "moving_level": "Committed level moves too fast",
    "no_active_dispatch": "Not running, or already stopping",
    "no_bid_offer_data": "No bid-offer data",
    "no_edl": "No EDL",
    "no_fpn": "No FPN",
    "fpn_pending": "FPN still being judged",
    "no_mw": "No MW declared",
    "uninstructed_output": "Output with no instruction",
}
"""For the codes that do not read well as they are."""


@dataclass(frozen=True)
class NoteGroup:
    """The units that share one kind of reason."""

    heading: str
    count: int
    some_names: str
    names_by_reason: dict[str, list[str]]

    @property
    def short(self) -> bool:
        return self.count <= _LISTED_IN_FULL


def group_notes(notes: Iterable[UnitNote], now: datetime) -> list[NoteGroup]:
    groups = []
    for reason, own in group_by_reason(notes).items():
        names = defaultdict[str, list[str]](list)
        for note in own:
            names[note.why].append(note.name)
        in_words = {in_local_time(why, now): each for why, each in names.items()}
        groups.append(NoteGroup(_heading(reason), len(own), abbreviate_names([each.name for each in own]), in_words))
    return groups


def headings_by_unit(notes: Iterable[UnitNote]) -> dict[RowKey, list[str]]:
    found = defaultdict(list)
    for note in notes:
        found[RowKey.of_note(note)].append(_heading(note.reason))
    return found


def _heading(reason: str) -> str:
    if reason.upper() in ("MEL", "MIL", "SEL", "SIL", "CEC", "NTO", "NTB", "NDZ", "MZT", "MDV"):
        return f"Limited by {reason.upper()}"
    return _HEADINGS.get(reason) or reason.replace("_", " ").capitalize()


router = APIRouter()


@router.post("/proposal")
def propose(visit: Operator, form: PostedForm) -> Response:
    """For a need, for a batch's shortfall, for units picked by hand, or for a proposal that has been adjusted."""
    return visit.store.query(_dialog, ProposalDraft.posted(form))


@router.post("/batches")
def send(visit: Operator, form: PostedForm) -> Response:
    draft, name = ProposalDraft.posted(form), visit.actor.name
    quotes, offers, carried = draft.quotes, draft.bm_quotes, draft.carried
    need = replace(draft.need, mw=draft.mw) if carried.by_hand else draft.need

    def command() -> str:
        if draft.unpriced:
            raise merit_order_service.ProposalChanged(["the MW of an offer were changed after it was priced"])
        return str(
            merit_order_service.send(
                tx, need, quotes, offers, actor=name, batch_id=carried.batch_id, cover=carried.cover, note=carried.note
            )
        )

    try:
        with visit.store.write() as tx:
            request = f"batch {sha256_hex(str([*quotes, *offers]))[:16]}"
            run_once(tx, command, actor=name, key=carried.key or None, request=request)
    except merit_order_service.ProposalChanged:
        return visit.store.query(_dialog, draft, refused=True)
    sent = (
        _sent("START" if need.verb is NeedAction.DISPATCH else "STOP", [each.contract_id for each in quotes]),
        _sent("acceptances" if offers[1:] else "acceptance", [each.unit for each in offers]),
    )
    return done(sentence(f"{', and '.join(filter(None, sent))}: {figure(draft.mw)} MW"))


def _sent(what: str, names: list[str]) -> str:
    return f"{what} sent to {f'{len(names):,} units' if names[1:] else names[0]}" if names else ""


def _dialog(tx: Transaction, draft: ProposalDraft, *, refused: bool = False) -> Response:
    found = review_draft(tx, draft)
    ticked = {*map(RowKey.of, found.proposal.chosen), *map(RowKey.of, found.proposal.offers)}
    return dialog(
        "proposal",
        proposal=found.proposal,
        offered=found.offered,
        ticked={each.contract_id for each in found.proposal.chosen},
        ticked_bm={each.unit for each in found.proposal.offers},
        sources=found.sources,
        unpriced=bool(draft.unpriced),
        failures=found.failures,
        possible_mw=found.possible_mw,
        curve=delivery_curve(found.proposal),
        coverage=period_coverage(found.proposal, tx.now),
        changes=[in_local_time(each, tx.now) for each in found.changes],
        warnings=group_notes([it for it in found.warnings if RowKey.of_note(it) in ticked], tx.now),
        flags=headings_by_unit(found.warnings),
        left_out=group_notes(found.left_out, tx.now),
        refused=refused,
        carried=draft.carried,
    )
