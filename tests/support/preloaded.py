"""Import and build what every command needs, once, in the process that `commands` forks them from."""

# ruff: noqa: F401
import gc

import psycopg
import requests
import uvloop
from fastapi.routing import iter_route_contexts

from asdp import app
from asdp.cli.main import main
from asdp.stor.endpoints.catalogue import load_services
from tests.support import commands

load_services()
list(iter_route_contexts(app._api_routes()))  # Otherwise each platform builds them at its first request.
gc.freeze()
