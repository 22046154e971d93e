"""All that Slow Reserve adds to the platform."""

from asdp.bm.gateway.routes.dependencies import AGENT_READER
from asdp.bm.readers import STAFF_READER
from asdp.market import Market
from asdp.slow_reserve import awards_import, metering_import, routes
from asdp.slow_reserve.held import list_reserve_awards
from asdp.slow_reserve.statements import routes as statement_routes
from asdp.slow_reserve.statements.extracts import EXTRACTS
from asdp.slow_reserve.statements.runs import ReserveRunSource

SLOW_RESERVE = Market(
    routers=(routes.create_router(STAFF_READER), statement_routes.router),
    agent_routers=(routes.create_router(AGENT_READER), statement_routes.agent_router),
    csv_imports=(awards_import.IMPORT, metering_import.IMPORT),
    extracts=EXTRACTS,
    runs=ReserveRunSource(),
    reserve_awards=list_reserve_awards,
)
