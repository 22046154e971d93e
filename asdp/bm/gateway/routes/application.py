"""Build the agents' API: an application apart from the staff API, with its own logins, limits and documentation."""

from functools import cache
from importlib.metadata import version

from fastapi import APIRouter, FastAPI, Request
from fastapi.responses import Response
from fastapi_offline import FastAPIOffline
from starlette.routing import BaseRoute

from asdp.bm.gateway.gateway import Gateway
from asdp.bm.gateway.routes import control_point, read_back, sandbox, settlement, submissions
from asdp.core.errors import Unavailable
from asdp.core.web import error_replies, routing
from asdp.market import Markets

PREFIX = "/bm/v1"

_REFUSALS = "401 wrong login; 403 locked; 404; 413 too large; 422 bad file name; 429 too many wrong passwords"


@cache
def list_routes(markets: Markets) -> list[BaseRoute]:
    router = APIRouter()
    refusals = error_replies.ERROR_RESPONSES["4XX"] | {"description": _REFUSALS}
    own = [module.router for module in (submissions, control_point, read_back, settlement, sandbox)]
    for included in (*own, *markets.agent_routers):
        router.include_router(included, prefix=PREFIX, responses={"4XX": refusals})
    return router.routes


async def _unavailable(request: Request, error: Exception) -> Response:
    """Reply 503 without the database's own error, which may name a host or a path."""
    error_replies.log_failure(error, path=request.scope["path"])
    doubt = "this may have been stored" if isinstance(error, Unavailable) and error.unsure else "nothing was stored"
    body = error_replies.ProblemDetails(
        title="Service Unavailable", status=503, detail=f"the store cannot be used: {doubt}"
    )
    return Response(body.model_dump_json(exclude_none=True), 503, {"Retry-After": "1"}, error_replies.MEDIA_TYPE)


def create(gateway: Gateway, markets: Markets) -> FastAPI:
    app = FastAPIOffline(
        title="asdp API for trading agents",
        version=version("asdp"),
        docs_url=f"{PREFIX}/docs",
        openapi_url=f"{PREFIX}/openapi.json",
        static_url=f"{PREFIX}/static",
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
    )
    app.state.gateway = gateway
    app.state.markets = markets
    routing.build_openapi_in_thread(app)
    error_replies.install_error_handlers(app)
    app.add_exception_handler(Unavailable, _unavailable)
    app.router.routes += list_routes(markets)
    return app
