"""Show the proposal dialog, and send the batch that the operator confirms."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from fastapi import APIRouter, Response
from numpy.typing import NDArray

from asdp.console.charts import Chart, ChartLine
from asdp.console.dependencies import Operator
from asdp.console.forms import PostedForm
from asdp.console.proposals.review import ProposalDraft, review_draft, write_tick
from asdp.console.rendering import figure, sentence
from asdp.console.responses import dialog, done
from asdp.core.auth.crypto import sha256_hex
from asdp.core.db.database import Transaction
from asdp.core.web.idempotency import run_once
from asdp.merit_order import service as merit_order_service
from asdp.merit_order.rules.offers import UnitKey, UnitNote
from asdp.merit_order.rules.survey import Proposal, abbreviate_names, group_by_reason
from asdp.merit_order.sources import Sources
from asdp.time.span import MINUTE
from asdp.time.text import in_local_time

router = APIRouter()

_CHART_SAMPLES = 80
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
"""The heading for each reason code that does not read well as it is."""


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


def _group_notes(notes: Iterable[UnitNote], now: datetime) -> list[NoteGroup]:
    """Group warnings, or the units left out, by their kind of reason, so that thousands can be read quickly."""
    groups = []
    for reason, members in group_by_reason(notes).items():
        names_by_text = defaultdict[str, list[str]](list)
        for note in members:
            names_by_text[note.why].append(note.name)
        some_names = abbreviate_names([note.name for note in members])
        names_by_reason = {in_local_time(why, now): names for why, names in names_by_text.items()}
        groups.append(NoteGroup(_heading(reason), len(members), some_names, names_by_reason))
    return groups


def _headings_by_row(notes: Iterable[UnitNote]) -> dict[UnitKey, list[str]]:
    headings = defaultdict(list)
    for note in notes:
        headings[note.key].append(_heading(note.reason))
    return headings


def _heading(reason: str) -> str:
    if reason.upper() in ("MEL", "MIL", "SEL", "SIL", "CEC", "NTO", "NTB", "NDZ", "MZT", "MDV"):
        return f"Limited by {reason.upper()}"
    return _HEADINGS.get(reason) or reason.replace("_", " ").capitalize()


@router.post("/proposal")
def propose(ctx: Operator, form: PostedForm) -> Response:
    """Show the dialog for a need, a batch's shortfall or units selected by hand, or again after an adjustment."""
    sources = ctx.markets.offer_sources
    draft = ProposalDraft.from_form(form, sources)
    return merit_order_service.read_offers(
        ctx.database, sources, draft.need, lambda tx: _proposal_dialog(tx, sources, draft)
    )


@router.post("/batches")
def send_batch(ctx: Operator, form: PostedForm) -> Response:
    """Send the ticked units as a batch. If anything has changed, send nothing and show the dialog again."""
    sources = ctx.markets.offer_sources
    draft = ProposalDraft.from_form(form, sources)
    request = f"batch {sha256_hex(str(draft.quotes))[:16]}"
    key = draft.form.key or None
    actor = ctx.actor.name
    try:
        with merit_order_service.writing_batch(ctx.database, sources, draft.need, draft.quotes) as tx:
            run_once(
                tx, lambda: _send(tx, sources, draft, actor), actor=actor, key=key, request=request, keep_refusal=False
            )
    except merit_order_service.ProposalChanged:
        return ctx.database.query(_proposal_dialog, sources, draft, refused=True)
    return done(_describe_sent(draft))


def _send(tx: Transaction, sources: Sources, draft: ProposalDraft, actor: str) -> str:
    if draft.unpriced:
        raise merit_order_service.ProposalChanged(["the MW of an offer were changed after it was priced"])
    form = draft.form
    need = replace(draft.need, mw=draft.mw) if form.by_hand else draft.need
    batch_id = merit_order_service.send_batch(
        tx, sources, need, draft.quotes, actor=actor, batch_id=form.batch_id, cover=form.cover, note=form.note
    )
    return str(batch_id)


def _describe_sent(draft: ProposalDraft) -> str:
    """Return a sentence such as "START sent to 3 units, and acceptance sent to WBURB-1: 120 MW"."""
    phrases = []
    for market, quotes in groupby(draft.quotes, attrgetter("market")):
        first, *others = quotes
        instruction = _instruction_noun(market) + ("s" if others else "")
        if market == "STOR":
            instruction = "START" if draft.need.dispatching else "STOP"
        phrases.append(f"{instruction} sent to {f'{len(others) + 1:,} units' if others else first.name}")
    return sentence(f"{', and '.join(phrases)}: {figure(draft.mw)} MW")


def _instruction_noun(market: str) -> str:
    return "acceptance" if market == "BM" else f"{market} instruction"


def _proposal_dialog(tx: Transaction, sources: Sources, draft: ProposalDraft, *, refused: bool = False) -> Response:
    review = review_draft(tx, sources, draft)
    proposal = review.proposal
    ticked = proposal.keys
    return dialog(
        "proposal",
        proposal=proposal,
        review=review,
        ticked=ticked,
        sources={source.market: source for source in sources},
        write_tick=write_tick,
        instruction_noun=_instruction_noun,
        unpriced=draft.unpriced,
        chart=_delivery_chart(proposal, show_need=not draft.form.by_hand),
        coverage=_period_coverage(proposal, tx.now),
        changes=[in_local_time(change, tx.now) for change in review.changes],
        warnings=_group_notes([note for note in review.warnings if note.key in ticked], tx.now),
        flags=_headings_by_row(review.warnings),
        left_out=_group_notes(review.left_out, tx.now),
        refused=refused,
        form=draft.form,
    )


def _delivery_chart(proposal: Proposal, *, show_need: bool) -> Chart:
    """Return a chart of the proposal's total MW until a little after its last unit has finished moving."""
    end = max(float(proposal.minutes if proposal.chosen else 1) * 1.15, 1)
    minutes = np.linspace(0, end, _CHART_SAMPLES + 1)
    levels = _total_mw(proposal, minutes).round(1)
    dispatching = proposal.need.dispatching
    label = "MW reached" if dispatching else "MW still running"
    lines = [ChartLine(label, "level", list(zip(minutes.tolist(), levels.tolist(), strict=True)))]
    if dispatching and show_need:
        lines.append(ChartLine("Need", "target", [(0, proposal.need.mw), (end, proposal.need.mw)]))
    return Chart(
        description=f"{label}, by minutes from now",
        start=0,
        end=end,
        height=140,
        lines=lines,
        x_label="Minutes from now",
    )


class PeriodCoverage(NamedTuple):
    mean_mw: int
    at_power: datetime


def _period_coverage(proposal: Proposal, now: datetime) -> PeriodCoverage | None:
    """Return the mean MW added over the rest of the need's half hour, or None if at power when that starts."""
    period = proposal.need.period
    at_power = now + float(proposal.minutes) * MINUTE
    if not period or not proposal.chosen or at_power <= period.start or now >= period.end:
        return None
    edges = np.linspace(max((period.start - now) / MINUTE, 0), (period.end - now) / MINUTE, 10 * _CHART_SAMPLES)
    return PeriodCoverage(round(float(_total_mw(proposal, (edges[1:] + edges[:-1]) / 2).mean())), at_power)


def _total_mw(proposal: Proposal, minutes: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the proposal's MW at each of these minutes. Once a unit has moved, it is drawn as staying where it is."""
    total = np.zeros_like(minutes)
    for candidate in proposal.chosen:
        times, levels = zip(*candidate.ramp(), strict=True)
        total += np.interp(minutes, times, levels, left=0)
    return total
