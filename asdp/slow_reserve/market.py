"""All that Slow Reserve adds to the platform."""

from asdp.market import Market
from asdp.slow_reserve.held import list_reserve_awards
from asdp.slow_reserve.statements import routes as statement_routes
from asdp.slow_reserve.statements.extracts import EXTRACTS
from asdp.slow_reserve.statements.runs import ReserveRunSource

SLOW_RESERVE = Market(
    routers=(statement_routes.router,),
    agent_routers=(statement_routes.agent_router,),
    extracts=EXTRACTS,
    runs=ReserveRunSource(),
    reserve_awards=list_reserve_awards,
)
