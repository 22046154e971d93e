"""The FastAPI application."""

from importlib.metadata import version

from fastapi import APIRouter, FastAPI
from fastapi.responses import RedirectResponse
from fastapi_offline import FastAPIOffline
from sqlalchemy import select

from asdp.api import (
    awards,
    calendar,
    clock,
    extracts,
    history,
    imports,
    needs,
    oversight,
    problems,
    publications,
    register,
    runs,
    units,
)
from asdp.api.context import ANY_STAFF, Store
from asdp.core import installation
from asdp.core.body_limit import BodyLimit
from asdp.core.parts import Parts

PREFIX = "/api/v1"

_probes = APIRouter(tags=["Health"])


@_probes.get("/healthz")
async def alive() -> dict[str, str]:
    return {"status": "alive"}


@_probes.get("/readyz")
def ready(store: Store) -> dict[str, str]:
    """200 when the store answers."""
    with store.read() as tx:
        tx.execute(select(installation.table.c.id))
    return {"status": "ready"}


@_probes.get("/", include_in_schema=False)
async def home() -> RedirectResponse:
    return RedirectResponse("console/")


def create(parts: Parts) -> FastAPI:
    app = FastAPIOffline(
        title="asdp operator API",
        version=version("asdp"),
        description="Times are UTC. Providers use SOAP instead, with a WSDL at each `/soap/v2/<Service>?wsdl`.",
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
    )
    app.state.parts = parts
    app.add_middleware(BodyLimit)
    problems.install(app)
    for module in (units, needs, oversight, history, register, imports, calendar, clock, awards, runs, publications):
        app.include_router(module.router, prefix=PREFIX, dependencies=[ANY_STAFF], responses=problems.DOCUMENTED)
    app.include_router(extracts.router, prefix=PREFIX, responses=problems.DOCUMENTED)  # All that a provider has.
    app.include_router(_probes)
    return app
