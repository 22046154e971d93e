"""Issue instructions to BM units, and record what becomes of them: an answer, a variation, or no reply."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from asdp.bm.acceptances import repository
from asdp.bm.acceptances.repository import get_acceptance as get_acceptance
from asdp.bm.acceptances.repository import list_acceptances as list_acceptances
from asdp.bm.acceptances.repository import list_overlapping as list_overlapping
from asdp.bm.acceptances.repository import list_recent as list_recent
from asdp.bm.acceptances.rules import conflicts, volumes
from asdp.bm.acceptances.rules.acceptance import ANSWER_TIMEOUT, Acceptance, AcceptanceState, Flags, Point, volume_pairs
from asdp.bm.acceptances.rules.unit_snapshot import UnitSnapshot
from asdp.bm.acceptances.rules.volumes import AcceptedVolume
from asdp.bm.acceptances.service import boalf, carry_on, repricing
from asdp.bm.events import repository as event_repository
from asdp.bm.events.rules import InterruptionKind
from asdp.bm.register import repository as register_repository
from asdp.bm.rules import gates
from asdp.core.backup import restores
from asdp.core.db import consequences
from asdp.core.db.database import Database, Transaction
from asdp.core.db.versions import Editable
from asdp.core.errors import Invalid, NotFound, Refused
from asdp.core.monitoring import alarms, audit
from asdp.core.monitoring.alarms import AlarmKey, Severity
from asdp.merit_order.rules.offers import Reason
from asdp.time.days import SettlementDay
from asdp.time.span import MINUTE, Span, enclosing_span, floor_to
from asdp.time.text import iso

UNANSWERED_ALARM = "bm_unanswered"
REJECTED_ALARM = "bm_rejected"
REPORT_DELAY = 10 * MINUTE
"""An unanswered instruction that counts is reported after this long, which is within the 15 minutes of Q6.1.12."""
_AUDITED = ("number", "points", "flags", "conflicts", "note")


class CheckedProfile(NamedTuple):
    """The points of an instruction that has no hard error."""

    points: Sequence[Point]
    conflicts: Sequence[Reason] = ()
    batch_mw: int | None = None


def issue(
    tx: Transaction,
    snapshot: UnitSnapshot,
    points: Sequence[Point],
    flags: Flags,
    *,
    actor: str,
    override: bool = False,
    note: str = "",
) -> Acceptance:
    """Validate an instruction and save it, for its control point to collect.

    The snapshot must be loaded under the unit's lock.
    """
    name = snapshot.unit.name
    restores.refuse_if_paused(tx, f"{name} cannot be instructed")
    errors, data_conflicts = validate(snapshot, points, flags)
    if errors:
        raise _refusal(name, errors)
    if data_conflicts and not (override or flags.emergency):
        raise _refusal(name, data_conflicts, ". With an override it is sent, and counts only if the unit confirms it")
    return _save_new(tx, {name: CheckedProfile(points, data_conflicts)}, flags, actor=actor, note=note)[0]


def issue_batch(
    tx: Transaction, profiles: Mapping[str, CheckedProfile], batch_id: int, *, actor: str, note: str
) -> list[Acceptance]:
    """Save a batch's instructions, by unit, in a few statements. They must hold under the units' locks."""
    restores.refuse_if_paused(tx, f"{next(iter(profiles))} cannot be instructed")
    for checked in profiles.values():
        _require_well_formed(checked.points)
    return _save_new(tx, profiles, Flags(), actor=actor, note=note, batch_id=batch_id)


def _save_new(
    tx: Transaction,
    profiles: Mapping[str, CheckedProfile],
    flags: Flags,
    *,
    actor: str,
    note: str,
    batch_id: int | None = None,
) -> list[Acceptance]:
    numbers = repository.next_numbers(tx, profiles)
    times = {"time": floor_to(MINUTE, tx.now), "issued": tx.now, "review_at": tx.now + ANSWER_TIMEOUT}
    common: dict[str, Any] = {"actor": actor, "flags": flags, "note": note, "batch_id": batch_id, **times}
    new = [Acceptance(unit=name, number=numbers[name], **profiles[name]._asdict(), **common) for name in profiles]
    if flags.emergency:
        new = [boalf.publish_if_changed(tx, acceptance) for acceptance in new]
    repository.create_acceptances(tx, new)
    carry_on.clear_resolved_alarms(tx, list(profiles))
    details = {acceptance.unit: {name: getattr(acceptance, name) for name in _AUDITED} for acceptance in new}
    audit.record_many(tx, details, actor=actor, action="acceptance.issue")
    return new


def _refusal(name: str, problems: Sequence[Reason], hint: str = "") -> Refused:
    why = f"{name} cannot be instructed so: {'; '.join(problem.why for problem in problems)}{hint}"
    return Refused(why, reasons=[problem.code for problem in problems])


def validate(snapshot: UnitSnapshot, points: Sequence[Point], flags: Flags) -> tuple[list[Reason], list[Reason]]:
    """Return an instruction's hard errors and, if there are none, its conflicts. Raise `Invalid` if it is malformed."""
    _require_well_formed(points)
    if flags.emergency_flag and not flags.emergency:
        raise Invalid("only an emergency instruction can be emergency flagged (Q5.1.14)")
    if flags.emergency and (flags.so_flag or flags.stor_flag or flags.rr_flag):
        raise Invalid("an emergency instruction takes none of the SO, STOR and RR flags (Q5.3.1(d))")
    end = max(points[-1].time, snapshot.window_end) if flags.emergency else points[-1].time
    errors = list(conflicts.hard_errors(snapshot, Span(points[0].time, end), emergency=flags.emergency))
    return errors, [] if errors else conflicts.find_conflicts(snapshot, points)


def _require_well_formed(points: Sequence[Point]) -> None:
    if why := conflicts.profile_error(points):
        raise Invalid(why)


def preview_volumes(snapshot: UnitSnapshot, points: Sequence[Point], flags: Flags) -> list[AcceptedVolume]:
    """Return the volumes that the instruction would take if it were issued now."""
    return volumes.volumes_on_top(snapshot, volume_pairs(points, snapshot.time, emergency=flags.emergency))


def collect_for_agent(database: Database, agent: str) -> list[Acceptance]:
    """Return the instructions to an agent's units that have yet to end, oldest first, and mark them as collected.

    It writes only when an instruction is new, so a control point can poll often.
    """
    current = database.query(_list_current, agent)
    if new := [acceptance for acceptance in current if acceptance.collected is None]:
        database.commit(repository.mark_collected, new)
    return current


def _list_current(tx: Transaction, agent: str) -> list[Acceptance]:
    names = register_repository.list_unit_names(tx, agent)
    current = repository.list_overlapping(tx, Span(tx.now, gates.window_end(tx.now)), only=names)
    current = _with_annulments(tx, current)
    # While a restored database is paused, a control point is given no new instruction.
    return [acceptance for acceptance in current if acceptance.collected or not restores.is_paused(tx)]


def _with_annulments(tx: Transaction, acceptances: Sequence[Acceptance]) -> list[Acceptance]:
    """Return the instructions, marking as annulled any that a new suspension has yet to reach in its batches."""
    if not acceptances:
        return []
    span = enclosing_span([acceptance.span for acceptance in acceptances])
    suspensions = event_repository.list_interruptions_during(tx, InterruptionKind.SUSPENSION, span)
    return [
        replace(one, suspended=True) if any(one.span.overlaps(it.span) for it in suspensions) else one
        for one in acceptances
    ]


def answer_for_agent(
    tx: Transaction, agent: str, name: str, number: int, state: AcceptanceState, *, note: str
) -> Acceptance:
    """Record a control point's answer. Raise `NotFound` if the unit is not its agent's."""
    if name not in register_repository.list_unit_names(tx, agent):
        raise NotFound(f"{agent} has no BM unit {name}")
    return record_answer(tx, name, number, state, actor=f"agent:{agent}", note=note)


def record_answer(
    tx: Transaction, name: str, number: int, state: AcceptanceState, *, actor: str, note: str = ""
) -> Acceptance:
    """Confirm, reject or withdraw an instruction. Repeating the same answer changes nothing."""
    register_repository.lock_units(tx, [name])
    [before] = _with_annulments(tx, [repository.get_acceptance(tx, name, number)])
    if before.state is state:
        return before
    _require_answerable(tx, before, state)
    rejected = state in (AcceptanceState.REJECTED_AS_UNSAFE, AcceptanceState.REJECTED_AS_INCONSISTENT)
    answered = replace(before, state=state, answered=tx.now, answered_by=actor, answer_note=note, review_at=None)
    if rejected:
        answered = replace(answered, failed_at=tx.now)
    consequences.declare(tx, lambda: repricing.consequences_of_acceptances(tx, [answered]))
    saved = boalf.publish_if_changed(tx, answered)
    repository.save_acceptance(tx, saved)
    alarms.clear_alarm(tx, _alarm_key(UNANSWERED_ALARM, saved))
    alarms.clear_alarm(tx, _alarm_key(REJECTED_ALARM, saved))  # It was about an earlier answer.
    carry_on.clear_resolved_alarms(tx, [name])
    if rejected:
        raise_failure_alarms(tx, REJECTED_ALARM, [(saved, _describe_rejection(tx, before, saved))])
    audit.record(tx, actor=actor, action="acceptance.answer", subject=name, number=number, state=state, note=note)
    return saved


def _require_answerable(tx: Transaction, acceptance: Acceptance, answer: AcceptanceState) -> None:
    subject = f"acceptance {acceptance.number} of {acceptance.unit}"
    # After a rejection as inconsistent, the unit may change its answer, and the operator may withdraw the instruction.
    if acceptance.state not in (AcceptanceState.ISSUED, AcceptanceState.REJECTED_AS_INCONSISTENT):
        raise Refused(f"{subject} is already {acceptance.state.replace('_', ' ')}", reasons=["answered"])
    if acceptance.flags.emergency and answer in (AcceptanceState.WITHDRAWN, AcceptanceState.REJECTED_AS_INCONSISTENT):
        why = "an emergency instruction can only be confirmed, or rejected on safety grounds (Q5.1.3(b))"
        raise Refused(why, reasons=["emergency"])
    if tx.now >= acceptance.answerable_until:
        raise Refused(f"{subject} can no longer be answered", reasons=["too_late"])


def _describe_rejection(tx: Transaction, before: Acceptance, rejected: Acceptance) -> str:
    message = f"Acceptance {rejected.number} was {rejected.state.replace('_', ' ')}"
    if rejected.answer_note:
        message += f": {rejected.answer_note}"
    if rejected.counts:
        message += ". It fits the unit's own data, so it counts unless it is withdrawn"
    elif before.counts and (later := repricing.list_built_on(tx, before)):
        message += f". Check what was built on it, whose cost may have changed: {repricing.format_numbers(later)}"
    return message


def review_unanswered(tx: Transaction, name: str, number: int) -> None:
    """Act on an unanswered instruction's timeouts: raise its alarm, report it, and at last close the alarm."""
    unit = register_repository.get_unit(tx, name, lock=True)
    acceptance = repository.get_acceptance(tx, name, number)
    if acceptance.review_at is None or acceptance.review_at > tx.now:
        return
    report_at = acceptance.issued + REPORT_DELAY
    next_review = next((time for time in (report_at, acceptance.answerable_until) if time > tx.now), None)
    alarm = _alarm_key(UNANSWERED_ALARM, acceptance)
    if next_review:
        effect = "It counts unless it is withdrawn" if acceptance.counts else "It counts only if it is confirmed"
        message = f"Acceptance {number} has had no answer. {'It counts' if acceptance.flags.emergency else effect}"
        alarms.raise_alarm(tx, alarm, message, party=unit.agent, severity=Severity.WARNING)
    else:
        alarms.clear_alarm(tx, alarm)
    if tx.now >= report_at:
        acceptance = boalf.publish_if_changed(tx, acceptance)
    repository.save_acceptance(tx, replace(acceptance, review_at=next_review))


def annul(tx: Transaction, acceptances: Sequence[Acceptance]) -> None:
    """Annul instructions for a suspension (Q5.4.1(a)). Their units must be locked.

    Any answer stays on record, and none is waited for.
    """
    annulled = (
        replace(one, suspended=True, review_at=None, failed_at=tx.now if one.counts else one.failed_at)
        for one in acceptances
    )
    repository.save_acceptances(tx, [boalf.publish_if_changed(tx, acceptance) for acceptance in annulled])
    for acceptance in acceptances:
        if acceptance.state is AcceptanceState.REJECTED_AS_INCONSISTENT:
            alarms.clear_alarm(tx, _alarm_key(REJECTED_ALARM, acceptance))  # It may say that the acceptance counts.
        alarms.clear_alarm(tx, _alarm_key(UNANSWERED_ALARM, acceptance))


def raise_failure_alarms(tx: Transaction, kind: str, failures: Sequence[tuple[Acceptance, str]]) -> None:
    """Raise a critical alarm about each acceptance, with its message. An alarm closes when it is acknowledged."""
    units = register_repository.list_units(tx, {acceptance.unit for acceptance, _ in failures})
    for acceptance, message in failures:
        key, agent = _alarm_key(kind, acceptance), units[acceptance.unit].agent
        alarms.raise_alarm(tx, key, message, party=agent, severity=Severity.CRITICAL, closes_when_acknowledged=True)


def _alarm_key(kind: str, acceptance: Acceptance) -> AlarmKey:
    return AlarmKey(kind=kind, subject=acceptance.unit, about=str(acceptance.number))


def editable_profile(unit_name: str, number: int) -> Editable:
    """Return an acceptance's points, as a thing that has a version."""
    return Editable(
        kind="profile",
        name=f"of acceptance {number} of {unit_name}",
        lock=lambda tx: register_repository.get_unit(tx, unit_name, lock=True),
        read=lambda tx: _profile_values(repository.get_acceptance(tx, unit_name, number)),
    )


def _profile_values(acceptance: Acceptance) -> audit.Values:
    return {"points": [f"{mw} MW at {iso(time)}" for time, mw in acceptance.points]}


def vary(tx: Transaction, name: str, number: int, points: Sequence[Point], *, actor: str, note: str) -> Acceptance:
    """Replace an emergency acceptance's points with those that the operator and the unit have agreed (Q5.3.3)."""
    editable_profile(name, number).lock(tx)
    [acceptance] = _with_annulments(tx, [repository.get_acceptance(tx, name, number)])
    _validate_variation(tx, acceptance, points)
    varied = replace(acceptance, points=points)
    consequences.declare(tx, lambda: repricing.consequences_of_acceptances(tx, [varied]))
    repository.save_acceptance(tx, varied)
    boalf.invalidate_reported_day(tx, varied)
    change = _profile_values(acceptance), _profile_values(varied)
    audit.record_change(tx, *change, actor=actor, action="acceptance.vary", subject=name, number=number, note=note)
    return varied


def _validate_variation(tx: Transaction, acceptance: Acceptance, points: Sequence[Point]) -> None:
    _require_well_formed(points)
    if not (acceptance.flags.emergency and acceptance.counts):
        raise Refused("only an emergency acceptance can be varied (Q5.3.3)", reasons=["not_emergency"])
    if list(points[:2]) != list(acceptance.points[:2]):
        raise Refused("its first pair cannot be varied (Q5.3.3)", reasons=["first_pair"])
    if points[-1].time > acceptance.span.end:
        raise Refused(f"it cannot run past {acceptance.span.end:%H:%MZ} (Q5.3.3)", reasons=["beyond_window"])
    if tx.now >= (SettlementDay.containing(acceptance.time) + 1).end:
        raise Refused("the next settlement day has ended (Q5.3.3)", reasons=["too_late"])
