"""Issue instructions to BM units."""

from collections.abc import Sequence

from asdp.bm.acceptances import boalf, carrying_on, repository
from asdp.bm.acceptances.rules import conflicts, volumes
from asdp.bm.acceptances.rules.acceptance import (
    ANSWER_WITHIN,
    Acceptance,
    Conflict,
    Flags,
    Point,
    pairs_of,
    why_not_a_profile,
)
from asdp.bm.acceptances.rules.situation import Situation
from asdp.bm.acceptances.rules.volumes import Volume
from asdp.bm.rules.data import Level
from asdp.core.backup import restores
from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid, Refused
from asdp.core.monitoring import audit
from asdp.time.span import Span


def issue(
    tx: Transaction,
    situation: Situation,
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
    barred, found = obstacles(situation, points, flags)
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
        review_at=tx.now + ANSWER_WITHIN,
    )
    acceptance = boalf.reported(tx, acceptance) if flags.emergency else acceptance
    repository.add(tx, acceptance)
    carrying_on.close_if_settled(tx, name)
    details = {"number": acceptance.number, "points": points, "flags": flags, "conflicts": found, "note": note}
    audit.record(tx, actor=actor, action="acceptance.issue", subject=name, **details)
    return acceptance


def obstacles(situation: Situation, points: Sequence[Point], flags: Flags) -> tuple[list[Conflict], list[Conflict]]:
    """Its bars, and if there are none its conflicts."""
    if why := why_not_a_profile(points):
        raise Invalid(why)
    if flags.emergency_flag and not flags.emergency:
        raise Invalid("only an emergency instruction can be emergency flagged (Q5.1.14)")
    if flags.emergency and (flags.so_flag or flags.stor_flag or flags.rr_flag):
        raise Invalid("an emergency instruction takes none of the SO, STOR and RR flags (Q5.3.1(d))")
    end = max(points[-1].time, situation.window_end) if flags.emergency else points[-1].time
    barred = list(conflicts.bars(situation, Span(points[0].time, end), emergency=flags.emergency))
    return barred, [] if barred else conflicts.conflicts(situation, points)


def would_take(situation: Situation, points: Sequence[Point], flags: Flags) -> list[Volume]:
    pairs = pairs_of(points, situation.time, emergency=flags.emergency)
    return volumes.volumes(pairs, situation.accepted, situation.of(Level.PN), situation.pair_sets)
