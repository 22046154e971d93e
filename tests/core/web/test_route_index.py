"""The index of routes chooses the route that FastAPI would."""

import asyncio
import itertools

from fastapi import APIRouter, FastAPI

from asdp.core.web.route_index import RouteIndex


def build_routes():
    first, second, both = APIRouter(), APIRouter(prefix="/units"), APIRouter()
    first.get("/units/{name}")(lambda name: f"show {name}")
    second.get("/all")(lambda: "hidden by the first router")
    second.post("/{name}")(lambda name: f"change {name}")
    second.post("/{name}/cease")(lambda name: f"cease {name}")
    both.include_router(first)
    both.include_router(second)
    return both.routes


def call(app, method, path, root):
    sent = []

    async def receive():
        return {"type": "http.request", "body": b""}

    async def send(message):
        sent.append(message)

    scope = {"type": "http", "method": method, "path": root + path, "root_path": root}
    asyncio.run(app(scope | {"query_string": b"", "headers": []}, receive, send))
    return sent


def test_every_request_gets_the_reply_that_it_would_without_the_index():
    routes, plain, indexed = build_routes(), FastAPI(), FastAPI()
    plain.router.routes += routes
    indexed.router.routes += [RouteIndex(routes), *routes]
    paths = ("/units/all", "/units/A", "/units/A/", "/units/A/cease", "/units", "/other")
    statuses = set()
    for request in itertools.product(("GET", "POST", "DELETE"), paths, ("", "/asdp")):
        reply = call(indexed, *request)
        assert reply == call(plain, *request)
        statuses.add(reply[0]["status"])
    assert statuses == {200, 307, 404, 405}


def test_the_index_finds_a_route_by_itself():
    app = FastAPI()
    app.router.routes.append(RouteIndex(build_routes()))
    assert call(app, "POST", "/units/A/cease", "/asdp")[1]["body"] == b'"cease A"'
