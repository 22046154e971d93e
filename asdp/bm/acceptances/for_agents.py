"""Acceptances as their agent sees them: those that were issued to it, with nothing of the control room's own."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime

from pydantic import Field

from asdp.bm.acceptances.rules.acceptance import Acceptance
from asdp.bm.acceptances.schemas import BmInstructionView, PricedView

OPERATOR = "the system operator"


def name_as_seen_by(agent: str, actor: str) -> str:
    """Return what an agent is told of who did something."""
    if actor == f"agent:{agent}":
        return actor
    return "another agent" if actor.startswith("agent:") else OPERATOR


def as_seen_by(agent: str | None, acceptance: Acceptance) -> Acceptance:
    """Return an acceptance without its batch, or anyone else's name or note. Staff, who are None, see it all."""
    if agent is None:
        return acceptance
    shown = replace(acceptance, actor=OPERATOR, note="", batch_id=None, batch_mw=None)
    if acceptance.answered_by is None or acceptance.answered_by == f"agent:{agent}":
        return shown
    return replace(shown, answered_by=name_as_seen_by(agent, acceptance.answered_by), answer_note="")


def visible_to(agent: str | None, acceptances: Iterable[Acceptance]) -> list[Acceptance]:
    """Return those of the acceptances that an agent may see, as it sees them."""
    return [as_seen_by(agent, acceptance) for acceptance in acceptances if agent in (None, acceptance.agent)]


class OwnAcceptanceView(PricedView, BmInstructionView):
    """An instruction, with its answer, volumes and cost."""

    collected: datetime | None
    answered: datetime | None
    answered_by: str | None = Field(description=f"`agent:` and your name, or `{OPERATOR}`")
    answer_note: str = Field(description="Your own note, if you gave the answer")


class OwnAcceptanceListItemView(OwnAcceptanceView):
    id: int
