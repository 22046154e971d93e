"""Issue instructions to BM units."""

from collections.abc import Sequence
from dataclasses import replace

from asdp.bm.acceptances import repository
from asdp.bm.acceptances.repository import get_acceptance as get_acceptance
from asdp.bm.acceptances.repository import list_acceptances as list_acceptances
from asdp.bm.acceptances.repository import list_overlapping as list_overlapping
from asdp.bm.acceptances.rules import conflicts, volumes
from asdp.bm.acceptances.rules.acceptance import (
    ANSWER_TIMEOUT,
    REPORT_DELAY,
    Acceptance,
    AcceptanceState,
    Conflict,
    Flags,
    Point,
    profile_error,
    volume_pairs,
)
from asdp.bm.acceptances.rules.unit_snapshot import UnitSnapshot
from asdp.bm.acceptances.rules.volumes import AcceptedVolume
from asdp.bm.acceptances.service import boalf, carry_on, repricing
from asdp.bm.register import repository as register_repository
from asdp.bm.rules import gates
from asdp.bm.rules.data import Level
from asdp.core.backup import restores
from asdp.core.db import consequences
from asdp.core.db.database import Database, Transaction
from asdp.core.db.versions import Editable
from asdp.core.errors import Invalid, NotFound, Refused
from asdp.core.monitoring import alarms, audit
from asdp.core.monitoring.alarms import AlarmKey, Severity
from asdp.time.days import SettlementDay
from asdp.time.span import Span
from asdp.time.text import iso


def issue(
    tx: Transaction,
    situation: UnitSnapshot,
    points: Sequence[Point],
    flags: Flags,
    *,
    actor: str,
    override: bool = False,
    note: str = "",
    batch: tuple[int, int] | None = None,
) -> Acceptance:
    """The situation is from `situations.locked`. `batch` is a batch's number, and this unit's share of its MW."""
    name, (batch_id, batch_mw) = situation.unit.name, batch or (None, None)
    restores.refuse_if_paused(tx, f"{name} cannot be instructed")
    barred, found = validate(situation, points, flags)
    if stopped_by := barred or ([] if override or flags.emergency else found):
        hint = "" if barred else ". With an override it is sent, and counts only if the unit confirms it"
        why = f"{name} cannot be instructed so: {'; '.join(each.why for each in stopped_by)}{hint}"
        raise Refused(why, reasons=[each.code for each in stopped_by])
    acceptance = Acceptance(
        unit=name,
        number=repository.next_number(tx, name),
        time=situation.time,
        issued=tx.now,
        actor=actor,
        points=points,
        flags=flags,
        conflicts=found,
        note=note,
        batch_id=batch_id,
        batch_mw=batch_mw,
        review_at=tx.now + ANSWER_TIMEOUT,
    )
    acceptance = boalf.publish_if_changed(tx, acceptance) if flags.emergency else acceptance
    repository.create_acceptance(tx, acceptance)
    carry_on.clear_resolved_alarms(tx, name)
    details = {"number": acceptance.number, "points": points, "flags": flags, "conflicts": found, "note": note}
    audit.record(tx, actor=actor, action="acceptance.issue", subject=name, **details)
    return acceptance


def validate(situation: UnitSnapshot, points: Sequence[Point], flags: Flags) -> tuple[list[Conflict], list[Conflict]]:
    """Its bars, and if there are none its conflicts."""
    if why := profile_error(points):
        raise Invalid(why)
    if flags.emergency_flag and not flags.emergency:
        raise Invalid("only an emergency instruction can be emergency flagged (Q5.1.14)")
    if flags.emergency and (flags.so_flag or flags.stor_flag or flags.rr_flag):
        raise Invalid("an emergency instruction takes none of the SO, STOR and RR flags (Q5.3.1(d))")
    end = max(points[-1].time, situation.window_end) if flags.emergency else points[-1].time
    barred = list(conflicts.hard_errors(situation, Span(points[0].time, end), emergency=flags.emergency))
    return barred, [] if barred else conflicts.find_conflicts(situation, points)


def preview_volumes(situation: UnitSnapshot, points: Sequence[Point], flags: Flags) -> list[AcceptedVolume]:
    pairs = volume_pairs(points, situation.time, emergency=flags.emergency)
    return volumes.accepted_volumes(pairs, situation.accepted, situation.levels_of(Level.PN), situation.pair_sets)


UNANSWERED_ALARM, REJECTED_ALARM = "bm_unanswered", "bm_rejected"


def record_answer(
    tx: Transaction, name: str, number: int, state: AcceptanceState, *, actor: str, note: str = ""
) -> Acceptance:
    """Confirm, reject or withdraw. The same answer again changes nothing."""
    unit, held = register_repository.get_unit(tx, name, lock=True), repository.get_acceptance(tx, name, number)
    if held.state is state:
        return held
    # A unit may think again about an inconsistency, and the operator may take back what it has turned down.
    if held.state not in (AcceptanceState.ISSUED, AcceptanceState.REJECTED_AS_INCONSISTENT):
        raise Refused(f"acceptance {number} of {name} is already {held.state.replace('_', ' ')}", reasons=["answered"])
    if held.flags.emergency and state in (AcceptanceState.WITHDRAWN, AcceptanceState.REJECTED_AS_INCONSISTENT):
        why = "an emergency instruction can only be confirmed, or rejected on safety grounds (Q5.1.3(b))"
        raise Refused(why, reasons=["emergency"])
    if tx.now >= held.answerable_until:
        raise Refused(f"acceptance {number} of {name} can no longer be answered", reasons=["too_late"])
    changed = replace(held, state=state, answered=tx.now, answered_by=actor, answer_note=note, review_at=None)
    rejected = state in (AcceptanceState.REJECTED_AS_UNSAFE, AcceptanceState.REJECTED_AS_INCONSISTENT)
    changed = replace(changed, failed_at=tx.now) if rejected else changed
    consequences.declare(tx, lambda: repricing.consequences_of_acceptances(tx, [changed]))
    repository.save_acceptance(tx, changed := boalf.publish_if_changed(tx, changed))
    alarms.clear_alarm(tx, _cause(UNANSWERED_ALARM, held))
    alarms.clear_alarm(tx, _cause(REJECTED_ALARM, held))  # It was about an earlier answer, which this one replaces.
    carry_on.clear_resolved_alarms(tx, name)
    if rejected:
        still = ". It fits the unit's own data, so it counts unless it is withdrawn" if changed.counts else ""
        if held.counts and not changed.counts and (later := repricing.list_built_on(tx, held)):
            still = f". Check what was built on it, whose cost may have changed: {repricing.format_numbers(later)}"
        message = f"Acceptance {number} was {state.replace('_', ' ')}{f': {note}' if note else ''}{still}"
        alarms.raise_alarm(
            tx,
            _cause(REJECTED_ALARM, held),
            message,
            party=unit.agent,
            severity=Severity.CRITICAL,
            closes_when_acknowledged=True,
        )
    audit.record(tx, actor=actor, action="acceptance.answer", subject=name, number=number, state=state, note=note)
    return changed


def vary(tx: Transaction, name: str, number: int, points: Sequence[Point], *, actor: str, note: str) -> Acceptance:
    """Q5.3.3: what the two sides have agreed that an emergency instruction really asked for."""
    register_repository.get_unit(tx, name, lock=True)
    held = repository.get_acceptance(tx, name, number)
    if why := profile_error(points):
        raise Invalid(why)
    for broken, code, why in (
        (not held.flags.emergency or not held.counts, "not_emergency", "only an emergency acceptance can be varied"),
        (list(points[:2]) != list(held.points[:2]), "first_pair", "its first pair cannot be varied"),
        (points[-1].time > held.span.end, "beyond_window", f"it cannot run past {held.span.end:%H:%MZ}"),
        (tx.now >= (SettlementDay.containing(held.time) + 1).end, "too_late", "the next settlement day has ended"),
    ):
        if broken:
            raise Refused(f"{why} (Q5.3.3)", reasons=[code])
    varied = replace(held, points=points)
    consequences.declare(tx, lambda: repricing.consequences_of_acceptances(tx, [varied]))
    profile = editable_profile(name, number)
    before = profile.values(tx)
    repository.save_acceptance(tx, varied)
    boalf.invalidate_reported_day(tx, varied)
    audit.record_change(
        tx, before, profile.values(tx), actor=actor, action="acceptance.vary", subject=name, number=number, note=note
    )
    return varied


def annul(tx: Transaction, held: Acceptance) -> None:
    """Q5.4.1(a), with the unit locked. Its answer stays on record, and none is waited for."""
    failed_at = tx.now if held.counts else held.failed_at
    repository.save_acceptance(
        tx, boalf.publish_if_changed(tx, replace(held, suspended=True, review_at=None, failed_at=failed_at))
    )
    if held.state is AcceptanceState.REJECTED_AS_INCONSISTENT:
        alarms.clear_alarm(tx, _cause(REJECTED_ALARM, held))  # It may say that the acceptance still counts.
    alarms.clear_alarm(tx, _cause(UNANSWERED_ALARM, held))


def review_unanswered(tx: Transaction, name: str, number: int) -> None:
    unit, held = register_repository.get_unit(tx, name, lock=True), repository.get_acceptance(tx, name, number)
    if held.review_at is None or held.review_at > tx.now:
        return
    later = (each for each in (held.issued + REPORT_DELAY, held.answerable_until) if each > tx.now)
    held = replace(held, review_at=next(later, None))
    if held.review_at:
        effect = "It counts unless it is withdrawn" if held.counts else "It counts only if it is confirmed"
        message = f"Acceptance {number} has had no answer. {'It counts' if held.flags.emergency else effect}"
        alarms.raise_alarm(tx, _cause(UNANSWERED_ALARM, held), message, party=unit.agent, severity=Severity.WARNING)
    else:
        alarms.clear_alarm(tx, _cause(UNANSWERED_ALARM, held))
    repository.save_acceptance(tx, boalf.publish_if_changed(tx, held) if tx.now >= held.issued + REPORT_DELAY else held)


def _cause(kind: str, acceptance: Acceptance) -> AlarmKey:
    return AlarmKey(kind=kind, subject=acceptance.unit, about=str(acceptance.number))


def editable_profile(unit_name: str, number: int) -> Editable:
    def read(tx: Transaction) -> dict[str, object]:
        return {
            "points": [
                f"{mw} MW at {iso(time)}" for time, mw in repository.get_acceptance(tx, unit_name, number).points
            ]
        }

    return Editable(
        kind="profile",
        name=f"of acceptance {number} of {unit_name}",
        lock=lambda tx: register_repository.get_unit(tx, unit_name, lock=True),
        read=read,
    )


def collect_for_agent(database: Database, agent: str) -> list[Acceptance]:
    """Those that have yet to end, oldest first. It writes only when one is new, so it can be asked often."""
    found = database.query(_current, agent)
    if new := [each for each in found if each.collected is None]:
        database.commit(repository.mark_collected, new)
    return found


def answer_for_agent(
    tx: Transaction, agent: str, name: str, number: int, state: AcceptanceState, *, note: str
) -> Acceptance:
    if name not in register_repository.list_unit_names(tx, agent):
        raise NotFound(f"{agent} has no BM unit {name}")
    return record_answer(tx, name, number, state, actor=f"agent:{agent}", note=note)


def _current(tx: Transaction, agent: str) -> list[Acceptance]:
    """While a restored store is paused, a control point is given none that it has not had already."""
    found = repository.list_overlapping(
        tx, Span(tx.now, gates.window_end(tx.now)), only=register_repository.list_unit_names(tx, agent)
    )
    return [each for each in found if each.collected or not restores.is_paused(tx)]
