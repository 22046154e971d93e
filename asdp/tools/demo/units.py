"""The demo's STOR and BM units. All are made up, and the same on every run."""

import math
import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, time
from decimal import Decimal
from fractions import Fraction
from functools import partial

from asdp.bm.rules import profile
from asdp.bm.rules.data import BmUnit, DefaultRule, Pair, PairSet, Segment
from asdp.stor.rules.calendar import Window
from asdp.stor.rules.contract import NO_URLS, Contract, Dynamics
from asdp.stor.rules.messages import ServiceType
from asdp.stor.rules.offer import Award
from asdp.time.days import SETTLEMENT_PERIOD, OperationalDay
from asdp.time.span import MINUTE, Span
from asdp.tools.simulator.unit import OfferFunction

EARLY_CONTRACTS = ("BAT-6", "HYD-6")
"""These begin a day before the rest, and have been dispatched by the time that the demo is ready."""

_UNITS_PER_PROVIDER = 6
_DAYS_AWARDED = 31
# The prefix of each provider's contracts, then its ranges of MW, £/MWh, response time and MNZT in minutes.
_PROVIDERS = {
    "Demo Batteries": ("BAT", (5, 50), (95, 170), (1, 2), (1, 2)),
    "Demo Hydro": ("HYD", (4, 20), (110, 190), (2, 4), (3, 5)),
    "Demo Gas Engines": ("GAS", (4, 20), (140, 260), (3, 8), (10, 20)),
    "Demo Turbines": ("OCG", (20, 60), (180, 320), (8, 15), (15, 30)),
    "Demo Demand Response": ("DSR", (3, 15), (220, 450), (5, 15), (15, 30)),
    "Demo Standby Diesels": ("DSL", (3, 10), (330, 600), (2, 6), (5, 15)),
}


def demo_units(today: OperationalDay, *, stored: Mapping[str, Contract]) -> Iterator[tuple[Contract, OfferFunction]]:
    """Yield each STOR unit's contract and offer. A `stored` contract keeps its terms, and only its end date moves.

    A contract that has passed to another provider is no longer the demo's, and is left out.
    """
    for row, (provider, (prefix, *ranges)) in enumerate(_PROVIDERS.items()):
        for number in range(1, _UNITS_PER_PROVIDER + 1):
            contract_id = f"{prefix}-{number}"
            generator = random.Random(contract_id)
            mw, price, response, mnzt = (Decimal(generator.randint(*bounds)) for bounds in ranges)
            ramp = round(mw / response + Decimal("0.05"), 1)
            contract = Contract(
                id=contract_id,
                provider=provider,
                service_type=ServiceType.STOR_OPT,
                start_date=(today - 1 if contract_id in EARLY_CONTRACTS else today).date,
                end_date=(today + 730).date,
                prequalified_mw=mw,
                dynamics=Dynamics(
                    response_time_min=response,
                    cease_time_min=response,
                    recovery_min=mnzt,
                    mnzt_min=mnzt,
                    ramp_up_mw_per_min=ramp,
                    ramp_down_mw_per_min=ramp,
                ),
                telephone=f"01632 960{row + 1}{number:02}",  # A range that Ofcom keeps for fiction.
                urls=NO_URLS,
            )
            if kept := stored.get(contract_id):
                if kept.provider != provider:
                    continue
                contract = replace(kept, end_date=max(kept.end_date, contract.end_date))
            yield contract, partial(_offer, contract, price)


def demo_awards(contracts: Sequence[Contract], today: OperationalDay) -> Iterator[Award]:
    """Yield a month of awards, in which two of every three units win each day."""
    for day in today.through(today + _DAYS_AWARDED - 1):
        clearing_price = Decimal(random.Random(str(day)).randint(100, 900)) / 100
        for index, contract in enumerate(contracts):
            if index % 3 != 2:
                mw = contract.prequalified_mw // 1
                yield Award(contract_id=contract.id, day=day, mw=mw, availability_price=clearing_price)


def _offer(contract: Contract, price: Decimal, window: Window) -> tuple[Decimal, Decimal]:
    pence = random.Random(f"{contract.id} {window.start}").randint(-20, 20) * 25
    return contract.prequalified_mw // 1, price + Decimal(pence) / 100 + (15 if window.optional else 0)


AGENT = "DEMOTRADE"
GUEST_UNIT = BmUnit(
    name="GUEST-1", agent="GUEST", cec_mw=Decimal(100), elexon_id="E_GUEST-1", lead_party="Demo Guest", fuel="OTHER"
)
"""A unit for a person to try the gateway with. Nothing simulated uses its agent's sequence numbers."""


@dataclass(frozen=True, kw_only=True)
class DemoPlant:
    """A simulated BM unit. The short names are the Grid Code's: limits in MW, and times in minutes."""

    name: str
    elexon_id: str
    lead_party: str
    fuel: str
    mel: int
    mil: int = 0
    sel: int = 0
    sil: int = 0
    ramp: int
    """MW a minute, up or down."""
    ndz: int = 2
    mzt: int = 0
    mnzt: int = 0
    moves: Mapping[str, int] = field(default_factory=dict)
    """The local time at which it starts to ramp to each level, from 05:00 on. The day begins at the last level."""
    pairs: tuple[tuple[int, int, int, int], ...] = ()
    """Each pair's number, MW, offer and bid."""
    interconnector: bool = False
    stops_submitting: time | None = None
    """The time after which each day is left to the platform's defaults."""
    delivers: Fraction = Fraction(1)
    """The share of its accepted volume that its meter shows."""

    @property
    def unit(self) -> BmUnit:
        linked = self.interconnector
        rule = DefaultRule.ZERO if linked else DefaultRule.COPY
        cec = Decimal(self.mel)
        return BmUnit(
            name=self.name,
            agent=AGENT,
            cec_mw=cec,
            has_edl=not linked,
            interconnector=linked,
            default_rule=rule,
            elexon_id=self.elexon_id,
            lead_party=self.lead_party,
            fuel=self.fuel,
        )


CCGT = DemoPlant(
    name="DEMO-CCGT",
    elexon_id="T_DEMOC-1",
    lead_party="Demo Thermal",
    fuel="CCGT",
    mel=480,
    sel=200,
    ramp=12,
    ndz=80,
    mzt=360,
    mnzt=360,
    moves={"06:00": 360, "11:00": 300, "15:30": 420, "20:00": 330, "23:00": 230},
    pairs=((-2, -360, 58, 28), (-1, -90, 66, 49), (1, 60, 72, 55), (2, 80, 94, 60), (3, 140, 128, 60)),
)
WIND = DemoPlant(
    name="DEMO-WIND",
    elexon_id="T_DEMOW-1",
    lead_party="Demo Wind",
    fuel="WIND",
    mel=180,
    ramp=30,
    pairs=((-1, -180, 0, -65), (1, 0, 400, 0)),
)
OCGT = DemoPlant(
    name="DEMO-OCGT",
    elexon_id="T_DEMOG-1",
    lead_party="Demo Thermal",
    fuel="OCGT",
    mel=120,
    sel=40,
    ramp=15,
    ndz=8,
    mzt=30,
    mnzt=30,
    moves={"17:00": 60, "18:30": 0},
    pairs=((-1, -120, 150, 85), (1, 70, 225, 90), (2, 50, 345, 90)),
    delivers=Fraction(4, 5),
)
PUMP = DemoPlant(
    name="DEMO-PUMP",
    elexon_id="T_DEMOP-1",
    lead_party="Demo Storage",
    fuel="PS",
    mel=300,
    mil=-280,
    sel=60,
    sil=-140,
    ramp=50,
    mzt=10,
    mnzt=10,
    moves={"07:00": 120, "09:30": 0, "16:00": 220, "19:30": 0, "00:30": -260, "04:30": 0},
    pairs=((-2, -360, 60, 12), (-1, -140, 85, 38), (1, 150, 135, 60), (2, 410, 210, 70)),
    stops_submitting=time(22),
)
BATTERY = DemoPlant(
    name="DEMO-BATT",
    elexon_id="E_DEMOB-1",
    lead_party="Demo Storage",
    fuel="OTHER",
    mel=50,
    mil=-50,
    ramp=50,
    moves={"07:30": 25, "08:30": 0, "13:00": -35, "14:30": 0, "17:00": 40, "18:30": 0, "02:00": -30, "03:30": 0},
    pairs=((-2, -75, 70, 10), (-1, -25, 80, 42), (1, 25, 108, 62), (2, 75, 165, 75)),
)
_LINK = DemoPlant(
    name="DEMO-LINK",
    elexon_id="I_DEMOL-1",
    lead_party="Demo Link",
    fuel="INTDEMO",
    mel=500,
    mil=-500,
    ramp=25,
    moves={"06:00": 250, "10:00": 100, "16:00": 450, "21:00": 150, "00:00": -200},
    interconnector=True,
)
PLANTS = (CCGT, OCGT, PUMP, BATTERY, WIND, _LINK)


def physical_notification(plant: DemoPlant, span: Span, *, forecast_at: datetime) -> list[Segment]:
    """Return a plant's Physical Notification (PN) for part of one operational day, cut at each half hour."""
    periods = [Span(start, start + SETTLEMENT_PERIOD) for start in span.every(SETTLEMENT_PERIOD)]
    if plant is WIND:
        mw = partial(_wind_mw, forecast_at=forecast_at)
        return [Segment(period.start, mw(period.start), period.end, mw(period.end)) for period in periods]
    day = OperationalDay.containing(span.start)
    generator = random.Random(f"{plant.name} {day}")
    reached = day.start
    level = overnight = [*plant.moves.values()][-1]
    segments = []
    for local_time, usual in plant.moves.items():
        target = usual if usual == overnight else round(usual * generator.uniform(0.92, 1.05))
        start = day.at(time.fromisoformat(local_time))
        end = start + math.ceil(abs(target - level) / plant.ramp) * MINUTE
        segments += [Segment(reached, level, start, level), Segment(start, level, end, target)]
        reached, level = end, target
    segments.append(Segment(reached, level, day.end, level))
    return [part for period in periods for part in profile.clip(segments, period) if part.start < part.end]


def bid_offer_sets(plant: DemoPlant, span: Span) -> list[PairSet]:
    """Return a plant's bid-offer pairs for part of one operational day. Offers are dearer over the evening peak."""
    day = OperationalDay.containing(span.start)
    shift = Decimal(random.Random(f"{plant.name} {day}").randint(-4, 4)) / 2
    edges = (day.start, day.at(time(16)), day.at(time(20)), day.end)

    def pairs(markup: Decimal) -> tuple[Pair, ...]:
        return tuple(
            Pair(number, mw, min(round(offer * markup) + shift, Decimal(400)), bid + shift)
            for number, mw, offer, bid in plant.pairs
        )

    markups = (Decimal(1), Decimal("1.15"), Decimal(1))
    sets = [PairSet(start, end, pairs(markup)) for start, end, markup in zip(edges, edges[1:], markups, strict=False)]
    return profile.clip(sets, span)


def _wind_mw(moment: datetime, forecast_at: datetime) -> int:
    """Return the wind forecast: slow weather, quicker gusts, and an error that grows the further ahead it looks."""
    hours = moment.timestamp() / 3600
    ahead = (moment - forecast_at).total_seconds() / 3600
    error = min(ahead / 200, 0.1) * math.sin(hours / 3 + forecast_at.timestamp() / 3600)
    return round(WIND.mel * (0.52 + 0.27 * math.sin(hours / 7) + 0.09 * math.sin(hours / 1.3) + error))
