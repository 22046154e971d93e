"""Import and build what every platform needs, once: in a test process, and in the one that commands are forked from."""

# ruff: noqa: F401
import gc

import psycopg
import requests
import uvloop
from fastapi.routing import iter_route_contexts

from asdp import app
from asdp.cli.main import main
from asdp.console import application as console
from asdp.stor.endpoints.catalogue import load_services
from tests.support import commands

load_services()
# FastAPI would build these during a platform's first request. On a busy machine, the platform takes that for a pause.
list(iter_route_contexts([*app._api_routes(), *console._routes()]))
gc.freeze()
