"""The Instruct dialog: preview a BM instruction, and send what the preview showed."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple, Self

from fastapi import APIRouter
from fastapi.datastructures import FormData
from fastapi.responses import JSONResponse, Response

from asdp.bm.acceptances.rules.acceptance import Conflict, Flags, Point, volume_pairs
from asdp.bm.acceptances.rules.unit_snapshot import UnitSnapshot
from asdp.bm.acceptances.rules.volumes import AcceptedVolume
from asdp.bm.acceptances.schemas import InstructionBody
from asdp.bm.acceptances.service import instructions, snapshots
from asdp.bm.register import service as register_service
from asdp.bm.register.schemas import UnitName
from asdp.bm.rules import profile
from asdp.bm.rules.data import Level
from asdp.console import forms
from asdp.console.dependencies import Operator
from asdp.console.forms import Form, PostedForm
from asdp.console.pages.bm.acceptance_views import Sketch
from asdp.console.pages.bm.acceptances import AcceptanceNumber
from asdp.console.responses import dialog, done
from asdp.core.auth.crypto import sha256_hex
from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid, NotFound, Refused
from asdp.core.schemas import Body, Text, Time
from asdp.core.web.idempotency import run_once
from asdp.merit_order.rules.need import DEFAULT_HOLD_MINUTES
from asdp.time.span import Span
from asdp.time.text import iso

_OF_AN_EMERGENCY = ("emergency", "emergency_flag")


class InstructionForm(NamedTuple):
    """As it was typed, which may be half way through."""

    by_hand: bool
    target_mw: str
    minutes: str
    points: str
    flags: Flags
    not_before: str
    """The end of the acceptance that this one carries on, if any."""

    @classmethod
    def posted(cls, form: Form) -> Self:
        """The ticks that the Emergency tick rules out, or that need it, are cleared."""
        emergency, names = bool(form["emergency"]), (each.name for each in fields(Flags))
        flags = Flags(**{name: bool(form[name]) and (name in _OF_AN_EMERGENCY) == emergency for name in names})
        minutes = form["minutes"] if form["key"] else str(DEFAULT_HOLD_MINUTES)
        return cls(form["how"] == "points", form["target_mw"], minutes, form["points"], flags, form["not_before"])

    @property
    def request(self) -> tuple[object, ...]:
        return (self.points.split() if self.by_hand else (self.target_mw, self.minutes, self.not_before)), self.flags

    def profile(self, situation: UnitSnapshot) -> list[Point]:
        if self.by_hand:
            return forms.parse_points(self.points, situation.now)
        if not self.target_mw or not self.minutes:
            raise Invalid("give the MW to go to, and the minutes to hold them")
        given = {"target_mw": self.target_mw, "minutes": self.minutes, "not_before": self.not_before or None}
        return InstructionBody.model_validate(given).profile(situation)


@dataclass(frozen=True, kw_only=True)
class InstructionPreview:
    situation: UnitSnapshot
    entered: InstructionForm
    points: Sequence[Point] = ()
    bars: Sequence[Conflict] = ()
    conflicts: Sequence[Conflict] = ()
    volumes: Sequence[AcceptedVolume] = ()

    @classmethod
    def of(cls, situation: UnitSnapshot, entered: InstructionForm, points: Sequence[Point]) -> Self:
        bars, conflicts = instructions.validate(situation, points, entered.flags)
        volumes = () if bars else instructions.preview_volumes(situation, points, entered.flags)
        return cls(situation=situation, entered=entered, points=points, bars=bars, conflicts=conflicts, volumes=volumes)

    @property
    def needs_override(self) -> bool:
        return bool(self.conflicts) and not self.entered.flags.emergency

    @property
    def override(self) -> str:
        """The value of its tick, which so lapses when the request or the kinds of conflict change."""
        codes = [each.code for each in (*self.bars, *self.conflicts)]
        return sha256_hex(str((self.situation.unit.name, self.entered.request, codes)))[:16]

    @property
    def seal(self) -> str:
        """Of all that the operator decides on."""
        return sha256_hex(str((self.override, forms.format_points(self.points), self.volumes)))[:16]

    @property
    def left_at(self) -> Point | None:
        """Its last point, if that is not where the unit was otherwise to be."""
        return None if not self.points or self.situation.is_committed(*self.points[-1]) else self.points[-1]

    @property
    def sketch(self) -> Sketch:
        it = self.situation
        own = volume_pairs(self.points, it.time, emergency=self.entered.flags.emergency) if self.points else []
        span = Span(it.time, it.window_end)
        return Sketch(span, fpn=it.levels_of(Level.PN), earlier=it.accepted, mel=it.levels_of(Level.MEL), own=own)


router = APIRouter()


class _Sent(Body):
    unit: UnitName
    key: Text
    seal: Text
    note: Text = ""


class _Chosen(Body):
    unit: UnitName | None = None


class _NotAsShown(Exception):
    pass


@router.post("/bm/instruction")
def preview(visit: Operator, form: PostedForm) -> Response:
    return visit.store.query(_dialog, form)


@router.get("/bm/acceptances/{name}/{number}/carry-on")
def carry_on(name: UnitName, number: AcceptanceNumber, visit: Operator) -> Response:
    """Open the dialog on an instruction that holds the acceptance's last level from where that one ends."""
    with visit.store.read() as tx:
        earlier = instructions.get_acceptance(tx, name, number)
        given = FormData(unit=name, target_mw=str(earlier.points[-1].level), not_before=iso(earlier.span.end))
        return _dialog(tx, Form(given))


@router.post("/bm/instructions")
def send(visit: Operator, form: PostedForm) -> Response:
    """The points that go are the ones that were shown. They are not built again, which might move them."""
    sent, entered = _Sent.model_validate(form.filled("unit", "key", "seal", "note")), InstructionForm.posted(form)
    if entered.flags.emergency and not sent.note:
        raise Invalid("give a reason for the emergency instruction")

    def issue() -> str:
        situation = snapshots.lock_and_load(tx, [sent.unit])[sent.unit]
        shown = InstructionPreview.of(situation, entered, forms.parse_points(form["shown"], tx.now))
        if shown.seal != sent.seal or shown.bars or (shown.needs_override and form["override"] != shown.override):
            raise _NotAsShown
        given = (shown.points, entered.flags)
        actor, override = visit.actor.name, shown.needs_override
        return str(instructions.issue(tx, situation, *given, actor=actor, override=override, note=sent.note).number)

    try:
        with visit.store.write() as tx:
            number = run_once(tx, issue, actor=visit.actor.name, key=sent.key, request=f"acceptance {sent.seal}")
    except _NotAsShown:
        return visit.store.query(_dialog, form, refused=True)
    return done(f"Acceptance {number} sent to {sent.unit}.")


def _dialog(tx: Transaction, form: Form, *, refused: bool = False) -> Response:
    name, entered, problem = _Chosen.model_validate(form.filled("unit")).unit, InstructionForm.posted(form), ""
    choices = list(register_service.list_units(tx)) if form["choose"] or not name else []
    if not (name := name or next(iter(choices), None)):
        raise NotFound("there is no BM unit")
    situation = snapshots.load_snapshots(tx, [name])[name]
    try:
        found = InstructionPreview.of(situation, entered, entered.profile(situation))
    except (Invalid, Refused) as error:
        found = InstructionPreview(situation=situation, entered=entered)
        problem = str(error)
    limits = ((kind, profile.level_at(situation.levels_of(kind), situation.time)) for kind in Level)
    return dialog(
        "bm_instruction",
        it=found,
        choices=choices,
        committed=profile.round_mw(situation.committed_at(situation.time)),
        limits={kind: mw for kind, mw in limits if mw is not None and (mw or kind in (Level.PN, Level.MEL))},
        problem=problem,
        key=form["key"],
        overridden=form["override"] == found.override,
        refused=refused,
    )


@router.post("/bm/instruction/readback")
def points_readback(_: Operator, form: PostedForm, near: Time) -> Response:
    found = forms.parse_points(form["points"], near)
    return JSONResponse({"lines": [f"{each.level:,} MW at {forms.format_local_time(each.time)}" for each in found]})
