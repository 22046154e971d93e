"""Serve an API's OpenAPI document without holding up other requests."""

from fastapi import FastAPI, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import Response
from starlette.routing import Route


def build_in_a_thread(app: FastAPI) -> None:
    """Build the document in a worker thread. FastAPI would block the event loop, and so a cease, for half a second."""
    usual = next(each for each in app.router.routes if isinstance(each, Route) and each.path == app.openapi_url)

    async def document(request: Request) -> Response:
        await run_in_threadpool(app.openapi)  # FastAPI keeps the result.
        response: Response = await usual.endpoint(request)
        return response

    app.router.routes.insert(0, Route(usual.path, document, include_in_schema=False))
