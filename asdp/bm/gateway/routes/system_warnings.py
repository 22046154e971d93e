"""Every agent can read the system warnings."""

from functools import partial

from fastapi import APIRouter

from asdp.bm.gateway.routes.caller import LoggedIn, TheGateway
from asdp.bm.margin.schemas import WarningView, list_warning_views
from asdp.core.schemas import Time

router = APIRouter(tags=["System warnings"])


@router.get("/warnings")
async def list_warnings(agent: LoggedIn, gateway: TheGateway, since: Time | None = None) -> list[WarningView]:
    """Those that end after `since`, or after now, with any that were superseded or cancelled. Newest first."""
    return await gateway.off_loop(agent, partial(gateway.database.query, list_warning_views, since))
