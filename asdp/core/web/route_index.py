"""Find a request's route without asking each router in turn, which costs more than most routes' own work."""

from collections.abc import Sequence
from re import Pattern

from fastapi.routing import iter_route_contexts
from propcache.api import cached_property
from starlette.datastructures import URLPath
from starlette.routing import BaseRoute, Match, NoMatchFound
from starlette.types import Receive, Scope, Send

_CHOSEN = "asdp.router"


class RouteIndex(BaseRoute):
    """Goes ahead of some routes, and asks only those that have the request's path.

    It takes no request that they would refuse, so FastAPI still answers a wrong path or method.
    """

    def __init__(self, routes: Sequence[BaseRoute]) -> None:
        self._routes = routes

    @cached_property
    def _paths(self) -> list[tuple[Pattern[str], BaseRoute]]:
        return [(each.path_regex, route) for route in self._routes for each in iter_route_contexts([route])]

    def matches(self, scope: Scope) -> tuple[Match, Scope]:
        path = scope["path"].removeprefix(scope["root_path"])
        for pattern, route in self._paths:
            if pattern.match(path):
                match, child_scope = route.matches(scope)
                if match is Match.FULL:
                    return match, {**child_scope, _CHOSEN: route}
        return Match.NONE, {}

    async def handle(self, scope: Scope, receive: Receive, send: Send) -> None:
        await scope[_CHOSEN].handle(scope, receive, send)

    def url_path_for(self, name: str, /, **path_params: object) -> URLPath:
        raise NoMatchFound(name, path_params)
