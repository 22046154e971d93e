"""All that STOR adds to the platform."""

from asdp.market import AlarmKind, Market
from asdp.stor import jobs
from asdp.stor.awards import csv_import as award_import
from asdp.stor.awards import routes as award_routes
from asdp.stor.calendar import csv_import as season_import
from asdp.stor.calendar import routes as calendar_routes
from asdp.stor.contracts import csv_import as contract_import
from asdp.stor.contracts import fleet_import
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.contracts import routes as contract_routes
from asdp.stor.dispatch import routes as dispatch_routes
from asdp.stor.faults import routes as fault_routes
from asdp.stor.metering import routes as metering_routes
from asdp.stor.offers.service import StorOfferSource
from asdp.stor.reports import routes as report_routes
from asdp.stor.reports.balancing_services import StorServices
from asdp.stor.reports.timetable import StorReportSource
from asdp.stor.rules.alarms import StorAlarm
from asdp.stor.settlement import routes as settlement_routes
from asdp.stor.settlement.extracts import list_extracts
from asdp.stor.settlement.service.settlement_runs import StorRunSource

UNIT_PAGE = "units/{}"

STOR = Market(
    routers=(
        dispatch_routes.router,
        contract_routes.router,
        award_routes.router,
        settlement_routes.router,
        report_routes.router,
        fault_routes.router,
        metering_routes.router,
    ),
    provider_routers=(calendar_routes.router, dispatch_routes.provider_router, settlement_routes.provider_router),
    control_room=("/units*",),
    jobs=lambda database, markets: jobs.create_jobs(database),
    alarm_kinds={
        StorAlarm.INSTRUCTION_UNDELIVERED: AlarmKind("Instruction unanswered", UNIT_PAGE),
        StorAlarm.CONFIRMATION_TIMEOUT: AlarmKind("Confirmation timed out", UNIT_PAGE),
        StorAlarm.LATE_CONFIRMATION: AlarmKind("Confirmed too late", UNIT_PAGE),
        StorAlarm.START_REJECTED: AlarmKind("START rejected", UNIT_PAGE),
        StorAlarm.AUTOMATIC_CEASE: AlarmKind("Ceased automatically", UNIT_PAGE),
        StorAlarm.CEASE_REFUSED: AlarmKind("Cease refused", UNIT_PAGE),
        StorAlarm.ERROR_LOCK: AlarmKind("Locked by an error", UNIT_PAGE),
        StorAlarm.HEARTBEAT_LOST: AlarmKind("Heartbeat lost", UNIT_PAGE),
        StorAlarm.UNDER_DELIVERY: AlarmKind("Under-delivery", UNIT_PAGE),
        StorAlarm.UNINSTRUCTED_OUTPUT: AlarmKind("Output with no instruction", UNIT_PAGE),
        StorAlarm.SETTLEMENT_FILE_MISSING: AlarmKind("Settlement file missing", UNIT_PAGE),
        StorAlarm.SETTLEMENT_FILE_DISPUTED: AlarmKind("Settlement file disputed", "settlement/files", "file"),
        StorAlarm.AWARD_NOT_DECLARED: AlarmKind("Award not declared", UNIT_PAGE),
        StorAlarm.MESSAGE_UNDELIVERED: AlarmKind("Messages undelivered", UNIT_PAGE),
    },
    csv_imports=(contract_import.IMPORT, fleet_import.IMPORT, season_import.IMPORT, award_import.IMPORT),
    extracts=list_extracts(),
    offers=StorOfferSource(),
    reports=StorReportSource(),
    runs=StorRunSource(),
    balancing_services=StorServices(),
    has_history=contract_repository.has_contracts,
)
