"""The Instruct dialog: preview a BM instruction, and send what the preview showed."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple, Self

from fastapi import APIRouter, Response
from fastapi.datastructures import FormData

from asdp.bm.acceptances.rules.acceptance import Flags, Point, volume_pairs
from asdp.bm.acceptances.rules.unit_snapshot import UnitSnapshot
from asdp.bm.acceptances.rules.volumes import AcceptedVolume
from asdp.bm.acceptances.schemas import InstructionBody
from asdp.bm.acceptances.service import instructions, snapshots
from asdp.bm.register import service as register_service
from asdp.bm.register.schemas import UnitName
from asdp.bm.rules import profile
from asdp.bm.rules.data import Level
from asdp.console import forms
from asdp.console.charts import Chart
from asdp.console.dependencies import Operator
from asdp.console.forms import Form, PostedForm
from asdp.console.pages.bm.acceptance_views import instruction_chart
from asdp.console.pages.bm.acceptances import AcceptanceNumber
from asdp.console.responses import dialog, done, readback
from asdp.core.auth.crypto import sha256_hex
from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid, NotFound, Refused
from asdp.core.schemas import Body, Text, Time
from asdp.core.web.idempotency import run_once
from asdp.merit_order.rules.offers import DEFAULT_HOLD_MINUTES, Reason
from asdp.time.span import Span
from asdp.time.text import iso

router = APIRouter()

_EMERGENCY_FLAGS = ("emergency", "emergency_flag")


class InstructionForm(NamedTuple):
    """The dialog's fields as they were typed, which may be incomplete. The server keeps nothing between steps."""

    by_hand: bool
    target_mw: str
    minutes: str
    points: str
    flags: Flags
    not_before: str
    """The end of the acceptance that this one carries on, if any."""

    @classmethod
    def from_form(cls, form: Form) -> Self:
        """Read the form, clearing the flags that the Emergency tick rules out, or that need it."""
        emergency = bool(form["emergency"])
        names = (field.name for field in fields(Flags))
        flags = Flags(**{name: bool(form[name]) and (name in _EMERGENCY_FLAGS) == emergency for name in names})
        minutes = form["minutes"] if form["key"] else str(DEFAULT_HOLD_MINUTES)
        return cls(form["how"] == "points", form["target_mw"], minutes, form["points"], flags, form["not_before"])

    @property
    def request(self) -> tuple[object, ...]:
        """What the operator asked for, without the fields that do not apply."""
        return (self.points.split() if self.by_hand else (self.target_mw, self.minutes, self.not_before)), self.flags

    def profile(self, snapshot: UnitSnapshot) -> list[Point]:
        if self.by_hand:
            return forms.parse_points(self.points, snapshot.now)
        if not self.target_mw or not self.minutes:
            raise Invalid("give the MW to go to, and the minutes to hold them")
        entries = {"target_mw": self.target_mw, "minutes": self.minutes, "not_before": self.not_before or None}
        return InstructionBody.model_validate(entries).profile(snapshot)


@dataclass(frozen=True)
class InstructionPreview:
    """An instruction's points and volumes, with the errors that forbid it and the conflicts that can be overridden."""

    snapshot: UnitSnapshot
    entered: InstructionForm
    points: Sequence[Point] = ()
    errors: Sequence[Reason] = ()
    conflicts: Sequence[Reason] = ()
    volumes: Sequence[AcceptedVolume] = ()

    @classmethod
    def build(cls, snapshot: UnitSnapshot, entered: InstructionForm, points: Sequence[Point]) -> Self:
        errors, conflicts = instructions.validate(snapshot, points, entered.flags)
        volumes = () if errors else instructions.preview_volumes(snapshot, points, entered.flags)
        return cls(snapshot, entered, points, errors, conflicts, volumes)

    @property
    def needs_override(self) -> bool:
        return bool(self.conflicts) and not self.entered.flags.emergency

    @property
    def override_token(self) -> str:
        """The value of the Override tick, which so lapses when the request or the kinds of conflict change."""
        codes = [conflict.code for conflict in (*self.errors, *self.conflicts)]
        return sha256_hex(str((self.snapshot.unit.name, self.entered.request, codes)))[:16]

    @property
    def fingerprint(self) -> str:
        """A hash of all that the operator decides on."""
        return sha256_hex(str((self.override_token, forms.format_points(self.points), self.volumes)))[:16]

    @property
    def uncommitted_end(self) -> Point | None:
        """The last point, if that is not where the unit was otherwise to be."""
        return None if not self.points or self.snapshot.is_committed(*self.points[-1]) else self.points[-1]

    @property
    def chart(self) -> Chart:
        snapshot = self.snapshot
        emergency = self.entered.flags.emergency
        return instruction_chart(
            Span(snapshot.time, snapshot.window_end),
            instructed=volume_pairs(self.points, snapshot.time, emergency=emergency) if self.points else [],
            earlier=snapshot.accepted,
            fpn=snapshot.levels_of(Level.PN),
            mel=snapshot.levels_of(Level.MEL),
        )


class _SendForm(Body):
    unit: UnitName
    key: Text
    fingerprint: Text
    note: Text = ""


class _UnitChoice(Body):
    unit: UnitName | None = None


class _NotAsShown(Exception):
    """The instruction is no longer what its preview showed."""


@router.post("/bm/instruction")
def preview_instruction(ctx: Operator, form: PostedForm) -> Response:
    return ctx.database.query(_instruction_dialog, form)


@router.get("/bm/acceptances/{name}/{number}/carry-on")
def carry_on(name: UnitName, number: AcceptanceNumber, ctx: Operator) -> Response:
    """Open the dialog on an instruction that holds the acceptance's last level from where that one ends."""
    with ctx.database.read() as tx:
        earlier = instructions.get_acceptance(tx, name, number)
        entries = FormData(unit=name, target_mw=str(earlier.points[-1].level), not_before=iso(earlier.span.end))
        return _instruction_dialog(tx, Form(entries))


@router.post("/bm/instructions")
def send_instruction(ctx: Operator, form: PostedForm) -> Response:
    """Send the points that the preview showed. They are not built again, which might move them."""
    sent = form.parse(_SendForm)
    entered = InstructionForm.from_form(form)
    if entered.flags.emergency and not sent.note:
        raise Invalid("give a reason for the emergency instruction")

    def issue() -> str:
        snapshot = snapshots.lock_and_load(tx, [sent.unit])[sent.unit]
        shown = InstructionPreview.build(snapshot, entered, forms.parse_points(form["shown"], tx.now))
        override = shown.needs_override
        lacks_override = override and form["override"] != shown.override_token
        if shown.fingerprint != sent.fingerprint or shown.errors or lacks_override:
            raise _NotAsShown
        acceptance = instructions.issue(
            tx, snapshot, shown.points, entered.flags, actor=ctx.actor.name, override=override, note=sent.note
        )
        return str(acceptance.number)

    try:
        with ctx.database.write() as tx:
            number = run_once(
                tx,
                issue,
                actor=ctx.actor.name,
                key=sent.key,
                request=f"acceptance {sent.fingerprint}",
                keep_refusal=False,
            )
    except _NotAsShown:
        return ctx.database.query(_instruction_dialog, form, refused=True)
    return done(f"Acceptance {number} sent to {sent.unit}.")


def _instruction_dialog(tx: Transaction, form: Form, *, refused: bool = False) -> Response:
    name = form.parse(_UnitChoice).unit
    entered = InstructionForm.from_form(form)
    problem = ""
    choices = list(register_service.list_units(tx)) if form["choose"] or not name else []
    name = name or next(iter(choices), None)
    if not name:
        raise NotFound("there is no BM unit")
    snapshot = snapshots.load_snapshots(tx, [name])[name]
    try:
        preview = InstructionPreview.build(snapshot, entered, entered.profile(snapshot))
    except (Invalid, Refused) as error:
        preview = InstructionPreview(snapshot, entered)
        problem = str(error)
    limits = ((kind, profile.level_at(snapshot.levels_of(kind), snapshot.time)) for kind in Level)
    return dialog(
        "bm_instruction",
        preview=preview,
        choices=choices,
        committed=profile.round_mw(snapshot.committed_at(snapshot.time)),
        limits={kind: mw for kind, mw in limits if mw is not None and (mw or kind in (Level.PN, Level.MEL))},
        problem=problem,
        key=form["key"],
        overridden=form["override"] == preview.override_token,
        refused=refused,
    )


@router.post("/bm/instruction/readback")
def points_readback(_: Operator, form: PostedForm, near: Time) -> Response:
    points = forms.parse_points(form["points"], near)
    return readback([f"{point.level:,} MW at {forms.format_local_time(point.time)}" for point in points])
