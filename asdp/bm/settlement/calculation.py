"""Work out periods from the store, in a read transaction."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from decimal import Decimal

from propcache.api import cached_property

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.acceptances.rules.acceptance import Acceptance, counting_by_unit
from asdp.bm.acceptances.service import snapshots
from asdp.bm.claims import repository as claim_repository
from asdp.bm.events import repository as event_repository
from asdp.bm.register import repository as register_repository
from asdp.bm.rules import profile
from asdp.bm.rules.data import Level
from asdp.bm.settlement import records, repository, sources
from asdp.bm.settlement.records import SettledPeriod
from asdp.bm.settlement.repository import Fingerprints
from asdp.bm.settlement.rules import inputs
from asdp.bm.settlement.rules.changes import UNITS
from asdp.bm.settlement.rules.inputs import Adjustment, PeriodData, UnitData
from asdp.bm.settlement.rules.settle import settle
from asdp.bm.settlement.sources import CADL_REACH, digest
from asdp.bm.settlement.supplied import Supplied
from asdp.bm.submissions.repository import unit_data
from asdp.core.db.database import Transaction
from asdp.market import BalancingServices, ServiceAction
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import Span, floor_to


def ended_periods(tx: Transaction, by: datetime) -> Span:
    """Return the span of the periods that had ended by a time, from that in which the first unit was registered."""
    end = floor_to(SETTLEMENT_PERIOD, by)
    return Span(min(floor_to(SETTLEMENT_PERIOD, register_repository.first_registered(tx) or end), end), end)


class Calculator:
    """Settles the Balancing Mechanism, with what other markets give to the imbalance price."""

    def __init__(self, services: Sequence[BalancingServices]) -> None:
        self.services = services
        self.sources = sources.list_sources(services)

    def fingerprints(self, tx: Transaction, span: Span) -> dict[datetime, Fingerprints]:
        """Return a value for each ended period of a span, far quicker to find than its figures, which they follow."""
        span = span.within(ended_periods(tx, tx.now))
        found: dict[datetime, Fingerprints] = {start: {} for start in span.every(SETTLEMENT_PERIOD)}
        for name, source in self.sources.items() if found else ():
            for start, summary in source(tx, span).items():
                found[start][name] = digest(summary)
        return found

    def list_outdated(self, tx: Transaction, span: Span) -> set[datetime]:
        """Return the starts of the stored periods whose inputs may have changed since they were last settled."""
        now = self.fingerprints(tx, span)
        return {
            start for start, state in repository.list_states(tx, span).items() if state.fingerprints != now.get(start)
        }

    def list_current(self, tx: Transaction, span: Span) -> Iterator[SettledPeriod]:
        """Yield each ended period of a span as its inputs now stand. Ask for about a day at a time.

        That is the latest stored version if it is up to date. Otherwise it is worked out, and has version 0.
        """
        states = repository.list_states(tx, span)
        stored_inputs = StoredInputs(tx, span, self.services)
        for start, fingerprints in self.fingerprints(tx, span).items():
            if (state := states.get(start)) and state.fingerprints == fingerprints:
                yield repository.get_period(tx, start, state.version)
            else:
                yield stored_inputs.settle(start)


class StoredInputs:
    """The inputs of a span's periods. What they share is read once, on first use."""

    def __init__(self, tx: Transaction, span: Span, services: Sequence[BalancingServices]) -> None:
        self._tx = tx
        self._span = span
        self._services = services

    def settle(self, start: datetime) -> SettledPeriod:
        period = Span(start, start + SETTLEMENT_PERIOD)
        accepted = self._accepted_near(period)
        units = self._load_units(period, accepted) if accepted else []
        actions = self._actions.get(start, ())
        data = self._load_period(period, accepted, actions)
        [exact] = settle(units, [data])
        self._tx.checkpoint()
        issued = {(it.unit, it.number): (it.agent, it.time) for each in accepted.values() for it in each}
        details = records.to_details(exact, issued, {str(action.id): action.asset for action in actions})
        return SettledPeriod(
            start=start,
            version=0,
            created=self._tx.now,
            changed=[],
            inputs=_hash_inputs(period, units, data, details),
            price=records.to_price(exact.price, sum((each.volume_mwh for each in data.market_index), Decimal(0))),
            details=details,
        )

    def _accepted_near(self, period: Span) -> dict[str, list[Acceptance]]:
        """Return the acceptances that can bear on a period, of each unit that has one in it."""
        near = Span(period.start - CADL_REACH, period.end + CADL_REACH)
        by_unit = counting_by_unit(it for span, it in self._acceptances if span.overlaps(near))
        return {name: each for name, each in sorted(by_unit.items()) if any(it.span.overlaps(period) for it in each)}

    def _load_units(self, period: Span, accepted: Mapping[str, Sequence[Acceptance]]) -> list[UnitData]:
        """Read one period's data alone, so that a PN is cut as it was published. Dispatch's caches are left alone."""
        tx = self._tx
        fpn = unit_data.prevailing_levels(tx, Level.PN, period, only=accepted, keep=False)
        directions = event_repository.list_directions_during(tx, period)
        pair_sets = snapshots.payable_pairs(tx, period, accepted, directions, keep=False)
        return [
            UnitData(name, fpn.get(name, []), inputs.bid_offers(pair_sets.get(name, ())), list(map(_to_input, each)))
            for name, each in accepted.items()
        ]

    def _load_period(
        self, period: Span, accepted: Mapping[str, Sequence[Acceptance]], actions: Sequence[ServiceAction]
    ) -> PeriodData:
        start, supplied = period.start, self._supplied
        buy, sell = self._price_adjustments.get(start, (None, None))
        has_stor = any(it.flags.stor_flag and it.span.overlaps(period) for each in accepted.values() for it in each)
        claims = claim_repository.list_upheld_during(self._tx, period) if accepted else ()
        return PeriodData(
            start,
            adjustments=[Adjustment(str(it.id), it.mwh, it.cost_gbp, it.so_flag, it.stor_flag) for it in actions],
            buy_price_adjustment=buy,
            sell_price_adjustment=sell,
            market_index=supplied.market_index(start),
            loss_of_load_probability=supplied.loss_of_load_probability(start),
            in_stor_window=has_stor and sources.is_in_stor_window(self._tx, self._services, start),
            loss_multipliers=supplied.loss_multipliers(start, accepted),
            metered_mwh=supplied.metered_mwh(start, accepted),
            balancing_services_mwh=supplied.balancing_services_mwh(start, accepted),
            adjusted_prices={
                (claim.unit, pair.number): claim.adjusted_price
                for claim in claims
                for pair in claim.pairs
                if pair.period == start and claim.adjusted_price is not None
            },
        )

    @cached_property
    def _acceptances(self) -> list[tuple[Span, Acceptance]]:
        near = Span(self._span.start - CADL_REACH, self._span.end + CADL_REACH)
        return [(it.span, it) for it in acceptance_repository.list_overlapping(self._tx, near)]

    @cached_property
    def _supplied(self) -> Supplied:
        return Supplied(self._tx, self._span)

    @cached_property
    def _actions(self) -> Mapping[datetime, Sequence[ServiceAction]]:
        by_period = defaultdict[datetime, list[ServiceAction]](list)
        for service in self._services:
            for start, actions in service.list_actions(self._tx, self._span).items():
                by_period[start] += actions
        return by_period

    @cached_property
    def _price_adjustments(self) -> Mapping[datetime, tuple[Decimal, Decimal]]:
        totals: dict[datetime, tuple[Decimal, Decimal]] = {}
        for service in self._services:
            for start, (buy, sell) in service.list_price_adjustments(self._tx, self._span).items():
                earlier_buy, earlier_sell = totals.get(start, (0, 0))
                totals[start] = earlier_buy + buy, earlier_sell + sell
        return totals


def _to_input(acceptance: Acceptance) -> inputs.Acceptance:
    flags = acceptance.flags
    return inputs.Acceptance(
        acceptance.number, acceptance.time, acceptance.pairs, flags.so_flag, flags.stor_flag, flags.emergency_flag
    )


def _hash_inputs(period: Span, units: Sequence[UnitData], data: PeriodData, details: records.Details) -> dict[str, str]:
    """Return a hash of each input that a period has, which only a change within the period alters."""
    accepted = [
        (unit.name, acceptance, [line[:4] for line in lines])
        for unit in units
        for acceptance in unit.acceptances
        if (lines := profile.clip(acceptance.segments, period))
    ]
    given = {
        UNITS: [unit.name for unit in units],
        "acceptances": [(name, acceptance.number, lines) for name, acceptance, lines in accepted],
        "cadl": sorted({(row.id, row.acceptance or 0) for row in (*details.buys, *details.sells) if row.cadl_flag}),
        "pn": [(unit.name, line[:4]) for unit in units for line in unit.fpn],
        "pairs": [
            (unit.name, row.number, row.level_from, float(row.offer), float(row.bid))
            for unit in units
            for row in unit.bid_offers
        ],
        "claims": sorted((pair, float(price)) for pair, price in data.adjusted_prices.items()),
        "disbsad": data.adjustments,
        "netbsad": [float(it) for it in (data.buy_price_adjustment, data.sell_price_adjustment) if it is not None],
        "stor_window": [data.in_stor_window] if any(acceptance.stor_flag for _, acceptance, _ in accepted) else [],
        "mid": data.market_index,
        "lolp": [] if data.loss_of_load_probability is None else [data.loss_of_load_probability],
        "tlm": data.loss_multipliers,
        "metered_volumes": data.metered_mwh,
        "qas": data.balancing_services_mwh,
    }
    return {name: digest(value) for name, value in given.items() if value}
