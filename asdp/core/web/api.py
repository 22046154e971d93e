"""The FastAPI application of the staff API, under /api/v1."""

from collections.abc import Sequence
from importlib.metadata import version

from fastapi import APIRouter, Depends, FastAPI
from fastapi.responses import RedirectResponse
from fastapi_offline import FastAPIOffline
from starlette.routing import BaseRoute

from asdp.core.backup import routes as backup_routes
from asdp.core.jobs import routes as clock_routes
from asdp.core.monitoring import change_routes
from asdp.core.monitoring import routes as monitoring_routes
from asdp.core.web import editing, error_replies, routing
from asdp.core.web.app_context import AppContext
from asdp.core.web.bodies import BodyLimit
from asdp.core.web.dependencies import ANY_STAFF, ANY_TOKEN
from asdp.core.web.request_queues import ControlRoom, RequestQueues
from asdp.core.web.route_index import RouteIndex
from asdp.core.web.unused_input import reject_unused_input

PREFIX = "/api/v1"
CONTROL_ROOM = ("/alarms*", "/clock/stop")


def build_routes(for_staff: Sequence[APIRouter], for_providers_too: Sequence[APIRouter]) -> list[BaseRoute]:
    """Return these routers' routes and core's own, each with the check on its caller's token."""
    api = APIRouter()
    groups = (
        (ANY_STAFF, (*for_staff, monitoring_routes.router, backup_routes.router)),
        (ANY_TOKEN, (*for_providers_too, monitoring_routes.provider_router, change_routes.router, clock_routes.router)),
    )
    for caller, routers in groups:
        checks = [caller, Depends(reject_unused_input)]
        for router in routers:
            api.include_router(router, prefix=PREFIX, dependencies=checks, responses=error_replies.ERROR_RESPONSES)
    api.include_router(monitoring_routes.health_router)
    return api.routes


def create(context: AppContext, routes: Sequence[BaseRoute], *, control_room: ControlRoom) -> FastAPI:
    """Return the application. Requests to the paths in `control_room` go first: see `RequestQueues`."""
    app = FastAPIOffline(
        title="asdp operator API",
        version=version("asdp"),
        description=(
            "Times are UTC. STOR providers use SOAP instead, with a WSDL at each `/soap/v2/<Service>?wsdl`. "
            "Trading agents have their own API, described at `/bm/v1/docs`."
        ),
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
    )
    app.state.context = context
    app.add_middleware(RequestQueues, control_room)
    app.add_middleware(BodyLimit)  # This runs first, so that a slow upload holds no turn.
    routing.build_openapi_in_thread(app)
    error_replies.install_error_handlers(app)
    editing.install_dry_run_handler(app)
    app.router.routes += [RouteIndex(routes), *routes]
    app.add_api_route("/", _redirect_to_console, include_in_schema=False)
    return app


async def _redirect_to_console() -> RedirectResponse:
    return RedirectResponse("console/")
