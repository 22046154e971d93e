"""The Balancing Mechanism's reports under Section Q: what goes to whom, when it is sent, and its deadline."""

from datetime import datetime

from asdp.bm.events import repository as event_repository
from asdp.bm.events.rules import InterruptionKind
from asdp.bm.gateway.jobs import ValidationWorker
from asdp.bm.register import repository as register_repository
from asdp.bm.reports import unit_datasets as units
from asdp.bm.reports.margin_datasets import margin_flow
from asdp.bm.submissions import service as submission_service
from asdp.bm.submissions.repository import submissions
from asdp.core.db.database import Database, Transaction
from asdp.reporting.sources import ReportSource
from asdp.reporting.timetable import (
    BMRA,
    BSCCO,
    CDCA,
    ECVAA,
    SAA,
    EventFlow,
    Flow,
    PassThroughFlow,
    ScheduledFlow,
    after_end,
    after_gate,
    after_start,
    on_business_day,
    on_day,
    on_last_business_day,
)
from asdp.time.cycles import BUSINESS_DAYS, DAYS, HOURS, PERIODS, WEEKS, Moment, TimeCycle, fixed_cycle
from asdp.time.span import MINUTE, NEVER, Span

_SENT_AFTER = 5 * MINUTE
"""A report is sent this long after the gate, or the end of the day, that fixes its data."""
_Timing = tuple[tuple[str, ...], TimeCycle | None, Moment]
_WEEKLY = (BMRA, WEEKS, on_last_business_day(17))
_WEEKDAYS = (BMRA, BUSINESS_DAYS, on_last_business_day(16))
_AT_ONCE = (BMRA, None, after_start(15))  # The Code sets no time for these, so the 15 minutes are ours.
_USABLE = {
    "N": "Total output usable",
    "Z": "Output usable by zone",
    "F": "Output usable by fuel",
    "U": "Output usable by BM unit",
}
_AT_THE_GATE = ("gate_closure", PERIODS, after_gate(5), after_gate(15))
_DAY_END = ("day_end", DAYS, after_end(5), after_end(15))

_UNIT_DAY = (units.FPN, units.QPN, units.BOD, units.ACCEPTANCES, *units.LIMIT_CHANGES, *units.DYNAMIC_CHANGES)
_TWO_MINUTES, _FIVE_MINUTES = fixed_cycle(2 * MINUTE), fixed_cycle(5 * MINUTE)


def _usable(paragraph: str, by: str, suffix: str, horizon: str, timing: _Timing) -> PassThroughFlow:
    return PassThroughFlow(paragraph, f"{by}OU{suffix}", f"{_USABLE[by]}, {horizon}", *timing)


FLOWS: tuple[Flow, ...] = (
    # Acceptances.
    EventFlow("Q6.1.12", "BOALF", "Acceptances", BMRA, 15 * MINUTE),
    EventFlow("Q6.1.12A", "EMERGENCY_INSTRUCTION", "Emergency instructions", BMRA, 15 * MINUTE),
    # BM unit data.
    *(EventFlow("Q6.1.9", dataset.name, dataset.title, BMRA, 5 * MINUTE) for dataset in units.DYNAMIC_CHANGES),
    *(EventFlow("Q6.1.10", dataset.name, dataset.title, BMRA, 5 * MINUTE) for dataset in units.LIMIT_CHANGES),
    ScheduledFlow("Q6.1.10", (*units.LIMITS_AT_THE_GATE, units.QPN), BMRA, *_AT_THE_GATE),
    ScheduledFlow("Q6.1.11", (units.FPN, units.BOD), BMRA, *_AT_THE_GATE),
    ScheduledFlow("Q6.1A.1", (units.INTERCONNECTORS,), ECVAA, *_AT_THE_GATE),
    ScheduledFlow("Q6.1.11A", (units.RR_BIDS,), BMRA, "gate_closure", HOURS, after_gate(5), after_start(-40)),
    ScheduledFlow("Q6.2.1", _UNIT_DAY, SAA, *_DAY_END),
    ScheduledFlow("Q6.2.2", (units.EMERGENCIES,), SAA, "emergency", DAYS, after_end(5), on_day(2, 0)),
    ScheduledFlow("Q6.2C.1", (units.RR_BIDS, *units.RR_RESULTS), SAA, *_DAY_END),
    # Demand and margin: when each report is due, and the times that it covers.
    margin_flow("Q6.1.5", "at_0900", on_day(0, 9), on_day(1, 5), on_day(2, 5), only=("NDF", "TSDF")),
    margin_flow("Q6.1.6", "at_1200", on_day(0, 12), on_day(1, 5), on_day(2, 5), zonal=False),
    margin_flow("Q6.1.7", "at_0200", on_day(0, 2), on_day(0, 2), on_day(1, 5)),
    margin_flow("Q6.1.7", "at_1000", on_day(0, 10), on_day(0, 10), on_day(1, 5)),
    margin_flow("Q6.1.7", "at_1600", on_day(0, 16), on_day(1, 5), on_day(2, 5)),
    margin_flow("Q6.1.7", "at_1630", on_day(0, 16, 30), on_day(0, 16, 30), on_day(1, 5)),
    margin_flow("Q6.1.7", "at_2200", on_day(0, 22), on_day(0, 22), on_day(2, 5)),
    # Margin and warnings.
    EventFlow("Q6.1.14", "SYSWARN", "System warnings", BMRA, MINUTE),  # It says "at the same time".
    # Exceptional events. Q1.2.5 and Q5.5.3 name no time, so their 15 minutes are the platform's own.
    EventFlow("Q1.2.5", "OUTAGE", "Outages", BSCCO, 15 * MINUTE),
    EventFlow("Q5.5.3(c)", "BOD_REVISED", "Bid-offer data under historic price limits", SAA, 15 * MINUTE),
    EventFlow("Q6.9.3, Q6.9.4, Q6.9.5", "DCI", "Demand control", BMRA, 15 * MINUTE),
    EventFlow("Q6.2A.1", "DISCONNECTED_BM_UNITS", "Disconnected BM units", CDCA, on_business_day(5)),
    EventFlow("Q7.2.2, Q7.3.1", "MANIFEST_ERROR_CLAIM", "Manifest error claims", BSCCO, 15 * MINUTE),
    EventFlow("Q7.3.2", "MANIFEST_ERROR", "Manifest error notices", BMRA, 15 * MINUTE),
    # Passed on.
    PassThroughFlow("Q6.1.2(a)", "NDFW", "National demand, 2 to 52 weeks ahead", *_WEEKLY),
    PassThroughFlow("Q6.1.2(b)", "TSDFW", "Transmission system demand, 2 to 52 weeks ahead", *_WEEKLY),
    PassThroughFlow("Q6.1.2(c)", "OCNMFW", "Surplus, 2 to 52 weeks ahead", *_WEEKLY),
    PassThroughFlow("Q6.1.2(d)", "OCNMFW2", "Plant demand margin, 2 to 52 weeks ahead", *_WEEKLY),
    *(_usable("Q6.1.2A", by, "2T52W", "2 to 52 weeks ahead", _WEEKLY) for by in _USABLE),
    *(_usable("Q6.1.2B", by, "2T49D", "2 to 49 days ahead", _AT_ONCE) for by in ("N", "Z")),
    PassThroughFlow("Q6.1.3", "NDFD", "National demand, 2 to 14 days ahead", BMRA, DAYS, on_day(0, 15)),
    PassThroughFlow("Q6.1.3", "TSDFD", "Transmission system demand, 2 to 14 days ahead", BMRA, DAYS, on_day(0, 15)),
    PassThroughFlow("Q6.1.4(a)", "OCNMFD", "Surplus, 2 to 14 days ahead", *_WEEKDAYS),
    PassThroughFlow("Q6.1.4(b)", "OCNMFD2", "Plant demand margin, 2 to 14 days ahead", *_WEEKDAYS),
    *(_usable("Q6.1.4A", by, "2T14D", "2 to 14 days ahead", _WEEKDAYS) for by in _USABLE),
    *(_usable("Q6.1.4B", by, f"Y{year}", f"year {year}", _AT_ONCE) for by in ("N", "Z") for year in range(1, 6)),
    PassThroughFlow("Q6.1.4C", "SYSTEM_ZONES", "System zone boundaries", *_AT_ONCE),
    PassThroughFlow("Q6.1.12B", "RR_ACTIVATION", "RR activations", BMRA, HOURS, after_gate(30)),
    PassThroughFlow("Q6.1.12B", "RR_NEED_MET", "RR: GB need met", BMRA, HOURS, after_gate(30)),
    PassThroughFlow("Q6.1.12B", "RR_INTERCONNECTOR", "RR interconnector schedules", BMRA, HOURS, after_gate(30)),
    PassThroughFlow("Q6.1.13", "INDO", "National demand out-turn", BMRA, PERIODS, after_end(15)),
    PassThroughFlow("Q6.1.13", "ITSDO", "Transmission system demand out-turn", BMRA, PERIODS, after_end(15)),
    PassThroughFlow("Q6.1.15, Q6.1.16", "TEMP", "Temperatures", BMRA, DAYS, on_day(1, 17)),
    PassThroughFlow("Q6.1.17", "WINDFOR", "Wind forecast", BMRA, DAYS, on_day(0, 17)),
    PassThroughFlow("Q6.1.18", "FUELINST", "Instantaneous generation by fuel", BMRA, _FIVE_MINUTES, after_end(5)),
    PassThroughFlow("Q6.1.19", "FUELHH", "Half-hourly generation by fuel", BMRA, PERIODS, after_end(15)),
    PassThroughFlow("Q6.1.20", "FUEL_TYPES", "BM units' fuel types", *_AT_ONCE),
    PassThroughFlow("Q6.1.21", "INDOD", "Transmission energy", BMRA, DAYS, on_day(1, 17)),
    PassThroughFlow("Q6.1.23", "FREQ", "Frequency", BMRA, _TWO_MINUTES, after_end(2)),
    PassThroughFlow("Q6.1.24", "REMIT", "Inside information", *_AT_ONCE),
    PassThroughFlow(
        "Q6.1.25, Q6.8", "LOLPDRM", "Loss of load probability, de-rated margin", BMRA, PERIODS, after_start(15)
    ),
    PassThroughFlow("Q6.1B", "TRANSPARENCY", "Transparency and EBGL data", *_AT_ONCE),
    PassThroughFlow("Q6.4.1", "QAS", "BM unit ABSVD", SAA + BMRA, DAYS, on_business_day(2)),
    # Passed on for settlement under Section T. Others than the system operator supply these.
    PassThroughFlow("T1.5", "MID", "Market index data", SAA + BMRA, PERIODS, on_business_day(1)),
    PassThroughFlow("T2.3", "TLM", "Transmission loss multipliers", SAA, None, after_start(15)),
    PassThroughFlow("T4.8", "METERED_VOLUMES", "BM unit metered volumes", SAA, None, after_start(15)),
)


class BmReportSource(ReportSource):
    """Every report is owed, from when the first BM unit was registered."""

    market = "BM"
    progress_id = 2
    flows = FLOWS

    def began(self, tx: Transaction) -> datetime | None:
        return tx.cached((self, "began"), lambda: register_repository.first_registered(tx))

    def complete_until(self, tx: Transaction) -> datetime:
        """Make reports wait for any file that came before their gate and is yet to be validated, and for defaulting."""
        limits = [tx.now, *(file.notified + _SENT_AFTER for file in submissions.list_waiting(tx))]
        if day := submission_service.next_day_to_default(tx):
            limits.append(submission_service.defaulting_time(day))
        return min(limits)

    def finish_pending_work(self, database: Database) -> None:
        if database.quick_read(self._waits_for_a_file):
            ValidationWorker(database).validate_all()

    def outages(self, tx: Transaction, since: datetime) -> list[Span]:
        outages = event_repository.list_interruptions_during(tx, InterruptionKind.OUTAGE, Span(since, NEVER))
        return [outage.span for outage in outages]

    def _waits_for_a_file(self, tx: Transaction) -> bool:
        reached = self.reached(tx) if submissions.list_waiting(tx) else None
        return reached is not None and self.complete_until(tx) < self.next_send_time(reached) <= tx.now
