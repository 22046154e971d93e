"""The FastAPI application."""

from functools import cache
from importlib.metadata import version

from fastapi import APIRouter, Depends, FastAPI
from fastapi.responses import RedirectResponse
from fastapi_offline import FastAPIOffline
from starlette.routing import BaseRoute

from asdp.api import (
    awards,
    bm,
    calendar,
    clock,
    confirming,
    description,
    extracts,
    history,
    imports,
    needs,
    oversight,
    payments,
    probes,
    problems,
    publications,
    register,
    restores,
    runs,
    units,
)
from asdp.api.context import ANY_STAFF, ANY_TOKEN
from asdp.api.strict import refuse_ignored
from asdp.core.body_limit import BodyLimit
from asdp.core.parts import Parts

PREFIX = "/api/v1"


async def _home() -> RedirectResponse:
    return RedirectResponse("console/")


@cache
def _routes() -> list[BaseRoute]:
    """Built once, however many platforms a process starts."""
    router = APIRouter()
    stor = (units, needs, history, register, imports, awards, runs, payments)
    for_staff = (*stor, oversight, restores, publications, *bm.MODULES)
    for_providers_too = (calendar, clock, extracts)
    for modules, who in ((for_staff, ANY_STAFF), (for_providers_too, ANY_TOKEN)):
        for module in modules:
            checks = [who, Depends(refuse_ignored)]
            router.include_router(module.router, prefix=PREFIX, dependencies=checks, responses=problems.DOCUMENTED)
    router.include_router(probes.router)
    return router.routes


def create(parts: Parts) -> FastAPI:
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
    description.build_in_a_thread(app)
    problems.install(app)
    confirming.install(app)
    app.router.routes += _routes()
    app.add_api_route("/", _home, include_in_schema=False)
    return app
