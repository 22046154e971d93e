"""All that the Balancing Mechanism adds to the platform."""

from collections.abc import Iterator
from functools import partial

from asdp.bm.acceptances import jobs as acceptance_jobs
from asdp.bm.acceptances import routes as acceptance_routes
from asdp.bm.acceptances.service import carry_on, instructions
from asdp.bm.claims import routes as claim_routes
from asdp.bm.events import jobs as event_jobs
from asdp.bm.events import routes as event_routes
from asdp.bm.events.service import annulment, demand_control, interruptions
from asdp.bm.external_data import routes as external_data_routes
from asdp.bm.gateway import rate_limit
from asdp.bm.margin import csv_import as forecast_import
from asdp.bm.margin import jobs as margin_jobs
from asdp.bm.margin import routes as margin_routes
from asdp.bm.margin.rules import adequacy, interconnectors
from asdp.bm.offers import jobs as offer_jobs
from asdp.bm.offers.service import BM_OFFERS
from asdp.bm.records import routes as record_routes
from asdp.bm.register import repository as register_repository
from asdp.bm.register import routes as register_routes
from asdp.bm.reports.timetable import BmReportSource
from asdp.bm.sandbox_operator import routes as sandbox_operator_routes
from asdp.bm.sandbox_operator import service as sandbox_operator
from asdp.bm.settlement import jobs as settlement_jobs
from asdp.bm.settlement import routes as settlement_routes
from asdp.bm.settlement.calculation import Calculator
from asdp.bm.statements import routes as statement_routes
from asdp.bm.statements.days import Days
from asdp.bm.statements.extracts import list_extracts
from asdp.bm.statements.runs import BmRunSource
from asdp.bm.submissions import jobs as submission_jobs
from asdp.bm.submissions import routes as submission_routes
from asdp.core.db.database import Database
from asdp.core.jobs.scheduler import Job
from asdp.market import AlarmKind, Market, Markets

_ACCEPTANCE_PAGE = "bm/acceptances/{}/{about}"
_MARGIN_PAGE = "bm/margin?of={}"


def _create_jobs(calculator: Calculator, database: Database, markets: Markets) -> Iterator[Job]:
    yield submission_jobs.create_defaulting_job(database)
    if database.clock.sandbox:
        yield sandbox_operator.create_job(database)
    yield from acceptance_jobs.create_jobs(database)
    yield event_jobs.create_event_job(database)
    yield offer_jobs.create_cut_short_job(database, markets.offer_sources)
    yield margin_jobs.create_alarm_job(database)
    yield settlement_jobs.create_job(database, calculator)


def create_market(*others: Market) -> Market:
    """Return the market. What the other markets buy and sell goes into its imbalance price."""
    calculator = Calculator([market.balancing_services for market in others if market.balancing_services])
    days = Days(calculator)
    return Market(
        routers=(
            register_routes.router,
            submission_routes.router,
            acceptance_routes.router,
            record_routes.router,
            external_data_routes.router,
            event_routes.router,
            claim_routes.router,
            margin_routes.router,
            settlement_routes.router,
            statement_routes.router,
            sandbox_operator_routes.router,
        ),
        control_room=("/bm/acceptances", "/bm/units/*/acceptances*", "/bm/margin", "/bm/shortfall", "/bm/warnings*"),
        jobs=partial(_create_jobs, calculator),
        alarm_kinds={
            instructions.UNANSWERED_ALARM: AlarmKind("Acceptance unanswered", _ACCEPTANCE_PAGE),
            instructions.REJECTED_ALARM: AlarmKind("Acceptance rejected", _ACCEPTANCE_PAGE),
            carry_on.ALARM: AlarmKind("Acceptance to carry on", _ACCEPTANCE_PAGE),
            offer_jobs.CUT_SHORT_ALARM: AlarmKind("Acceptance cut short", _ACCEPTANCE_PAGE),
            annulment.ALARM: AlarmKind("Acceptance annulled", _ACCEPTANCE_PAGE),
            rate_limit.ALARM: AlarmKind("Agent locked out", "bm/agents", "agent"),
            interruptions.OUTAGE_ALARM: AlarmKind("Gateway outage", "bm/events", "outage"),
            interruptions.SUSPENSION_ALARM: AlarmKind("Balancing Mechanism suspended", "bm/events", "suspension"),
            demand_control.ALARM: AlarmKind("Disconnected units to record", "bm/events", "event"),
            adequacy.LOW_MARGIN: AlarmKind("Low margin", _MARGIN_PAGE, "area"),
            adequacy.LOW_NRAPM: AlarmKind("Low NRAPM", _MARGIN_PAGE, "area"),
            adequacy.NO_REQUIREMENT: AlarmKind("No requirement set", _MARGIN_PAGE, "area"),
            settlement_jobs.ALARM: AlarmKind("Period not settled", "alarms", "market"),
            interconnectors.ALARM: AlarmKind("Interconnector data", "bm/margin", "link"),
        },
        csv_imports=(forecast_import.IMPORT,),
        follow_ups=(annulment.FOLLOW_UP,),
        offers=BM_OFFERS,
        reports=BmReportSource(),
        extracts=list_extracts(days),
        runs=BmRunSource(days),
        has_history=lambda tx: register_repository.first_registered(tx) is not None,
    )
