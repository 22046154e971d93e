"""The Balancing Mechanism's part of the desk."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from functools import cached_property, lru_cache
from typing import NamedTuple

from asdp.bm.acceptances.rules.unit_snapshot import Profile, UnitSnapshot, latest_segment_at
from asdp.bm.events.rules import InterruptionKind
from asdp.bm.events.service import demand_control, interruptions
from asdp.bm.margin import positions
from asdp.bm.margin.rules.adequacy import Assessment
from asdp.bm.margin.rules.indicators import NATIONAL
from asdp.bm.margin.service import outlook, planning, system_warnings
from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import Level
from asdp.bm.submissions.repository import layers
from asdp.console.bm import accepted
from asdp.console.bm.shares import shares
from asdp.console.fragments import Fragment, fragment
from asdp.console.kept import Kept
from asdp.core.db.database import Transaction
from asdp.core.db.paging import Page
from asdp.core.monitoring import audit
from asdp.merit_order import proposing
from asdp.merit_order import service as merit_order_service
from asdp.merit_order.rules import bm_offers
from asdp.merit_order.rules.batch import Batch
from asdp.merit_order.rules.merit_order import MeritOrderEntry, in_one_order
from asdp.merit_order.rules.proposal import Proposal
from asdp.stor.rules.readiness import StorUnit
from asdp.time.span import HOUR, MINUTE, NEVER, Span, floor_to

_AHEAD = 4 * HOUR
"""What lies further off is left to the alarms and the Margin tab."""
_DEMAND_CONTROLS_READ = Page(20)
_INTERRUPTIONS = {
    InterruptionKind.SUSPENSION: ("BM suspended", "BM suspension planned"),
    InterruptionKind.OUTAGE: ("Gateway outage", "Gateway outage planned"),
}


class Notice(NamedTuple):
    label: str
    address: str
    """Of the page that says more."""
    start: datetime | None = None
    """Only if it is still to come."""


class BmDesk:
    def __init__(self, tx: Transaction, kept: Kept, *, operator: bool) -> None:
        self._tx, self._kept, self._operator = tx, kept, operator
        self.in_progress = accepted.in_progress(tx)
        instructed = (each.acceptance for each in self.in_progress)
        self._version = (floor_to(MINUTE, tx.now), *((it.unit, it.number, it.counts) for it in instructed))
        self.rungs = kept.get(("rungs", self._version), self._rungs)

    def outlook(self) -> list[Assessment]:
        """Nationally, for those of the next few periods that have a forecast."""
        tx, period = self._tx, gates.period_containing(self._tx.now)
        if not (count := planning.count_forecasts_from(tx, period.start)):
            return []
        span = Span(period.start, period.end + _AHEAD)
        key = ("outlook", span, count, audit.latest_id(tx), self._version)  # A new requirement must show at once.
        found = self._kept.get(key, lambda: outlook.assess(tx, span, boundary=NATIONAL))
        return [each for each in found[NATIONAL] if each.indicated.margin is not None]

    def position(self, outlook: Sequence[Assessment], stor_mw: Decimal) -> positions.EnergyPosition | None:
        """This period's. `stor_mw` makes a dispatch show at once."""
        first = outlook[0].indicated if outlook else None
        if not first or self._tx.now not in first.span:
            return None
        key = ("position", first.imbalance, first.margin, stor_mw, self._version)
        return self._kept.get(key, lambda: positions.positions(self._tx, [first])[0])

    def in_force(self) -> Iterator[Notice]:
        """Yield what whoever takes over the desk must know of, whether it has begun or is planned."""
        tx = self._tx
        for kind, (begun, planned) in _INTERRUPTIONS.items():
            found = interruptions.list_interruptions_during(tx, kind, Span(tx.now, NEVER))
            yield from (Notice(begun, "bm/events") for it in found if it.start <= tx.now)
            yield from [Notice(planned, "bm/events", it.start) for it in found if it.start > tx.now][:1]
        controlled = sum(
            it.mw for it in demand_control.list_demand_controls(tx, _DEMAND_CONTROLS_READ) if it.until is None
        )
        if controlled:
            yield Notice(f"Demand control, {controlled:,} MW", "bm/events")
        warnings = (it for it in system_warnings.list_warnings_ending_after(tx, tx.now) if it.is_open(tx.now))
        earliest = {it.kind.label: it.start for it in sorted(warnings, key=lambda it: it.start, reverse=True)}
        for label, start in sorted(earliest.items()):
            yield Notice(f"Warning: {label}", "bm/margin", start if start > tx.now else None)

    @cached_property
    def held_to(self) -> dict[str, int]:
        """The MEL of each acceptance that one holds back, by its address."""
        ahead = Span(floor_to(MINUTE, self._tx.now), gates.window_end(self._tx.now))
        names = {it.acceptance.unit for it in self.in_progress}
        mels = layers.levels(self._tx, Level.MEL, ahead, only=names) if names else {}
        found = ((it.address, it.held_to(mels.get(it.acceptance.unit, ()))) for it in self.in_progress)
        return {address: mel for address, mel in found if mel is not None}

    def instruction_rows(self) -> list[Fragment]:
        now, by_unit = self._tx.now, defaultdict[str, list[accepted.Told]](list)
        for it in self.in_progress:
            by_unit[it.acceptance.unit].append(it)
        ahead = Span(floor_to(MINUTE, now), gates.window_end(now) + MINUTE)
        fpns = layers.levels(self._tx, Level.PN, ahead, only=by_unit.keys()) if by_unit else {}
        rows = {}
        for name, own in by_unit.items():
            fpn = fpns.get(name, ())
            level, shared = _level(own, fpn, now), shares(own, fpn, now)
            for it in own:
                shown = (it, shared.get(it.acceptance.number), level, self.held_to.get(it.address), self._operator)
                rows[it.address] = fragment(it.address, "bm_desk.instruction", *shown)
        return [rows[it.address] for it in self.in_progress]

    def offer_rows(self) -> list[tuple[Decimal, Fragment]]:
        return [(each.price, _offer_row(each, self._operator)) for each in self.rungs]

    def replacement(self, batch: Batch, listed: Iterable[StorUnit]) -> Proposal | None:
        key = ("replacement", batch.id, batch.shortfall_mw, len(batch.members), self._version)
        return self._kept.get(key, lambda: merit_order_service.replacement(self._tx, batch, listed, self._situations))

    @cached_property
    def _situations(self) -> list[UnitSnapshot]:
        return proposing.bm_situations(self._tx, merit_order_service.ANY_NEED)

    def _rungs(self) -> list[MeritOrderEntry]:
        return in_one_order((), bm_offers.sources(self._situations, merit_order_service.ANY_NEED))


def _level(of_one_unit: Iterable[accepted.Told], fpn: Profile, now: datetime) -> int | None:
    """Return the MW at which the unit should be now. BM units send no readings."""
    line = latest_segment_at([*accepted.layers_of(it.acceptance for it in of_one_unit), fpn], now)
    return profile.nearest(profile.exact_level(line, now)) if line else None


@lru_cache(maxsize=20_000)
def _offer_row(rung: MeritOrderEntry, operator: bool) -> Fragment:
    return fragment(f"offer {rung.name} {rung.place}", "bm_desk.offer", rung, operator)
