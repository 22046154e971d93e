"""The FastAPI application."""

from functools import cache
from importlib.metadata import version

from fastapi import APIRouter, Depends, FastAPI
from fastapi.responses import RedirectResponse
from fastapi_offline import FastAPIOffline
from starlette.routing import BaseRoute

from asdp.bm import routes as bm_routes
from asdp.core.backup import routes as backup_routes
from asdp.core.files import routes as file_routes
from asdp.core.jobs import routes as job_routes
from asdp.core.monitoring import routes as monitoring_routes
from asdp.core.web import dependencies, error_replies, routing
from asdp.core.web.app_context import AppContext
from asdp.core.web.bodies import BodyLimit
from asdp.core.web.dependencies import ANY_STAFF, ANY_TOKEN
from asdp.core.web.unused_input import reject_unused_input
from asdp.merit_order import routes as merit_order_routes
from asdp.reporting.routes import publications
from asdp.stor.awards import routes as award_routes
from asdp.stor.calendar import routes as calendar_routes
from asdp.stor.contracts import routes as contract_routes
from asdp.stor.dispatch import routes as dispatch_routes
from asdp.stor.settlement import routes as settlement_routes

PREFIX = "/api/v1"


async def _home() -> RedirectResponse:
    return RedirectResponse("console/")


@cache
def _routes() -> list[BaseRoute]:
    """Built once, however many platforms a process starts."""
    router = APIRouter()
    stor = (dispatch_routes, merit_order_routes, contract_routes, file_routes, award_routes, settlement_routes)
    for_staff = [
        module.router for module in (*stor, monitoring_routes, backup_routes, publications, *bm_routes.MODULES)
    ]
    for_providers_too = (calendar_routes.router, job_routes.router, settlement_routes.extracts_router)
    for routers, who in ((for_staff, ANY_STAFF), (for_providers_too, ANY_TOKEN)):
        for included in routers:
            checks = [who, Depends(reject_unused_input)]
            router.include_router(included, prefix=PREFIX, dependencies=checks, responses=error_replies.ERROR_RESPONSES)
    router.include_router(monitoring_routes.health_router)
    return router.routes


def create(parts: AppContext) -> FastAPI:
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
    app.state.parts = parts
    app.add_middleware(BodyLimit)
    routing.build_openapi_in_thread(app)
    error_replies.install_error_handlers(app)
    dependencies.install_dry_run_handler(app)
    app.router.routes += _routes()
    app.add_api_route("/", _home, include_in_schema=False)
    return app
