"""Import and build what every platform needs, once: in a test process, and in the one that commands are forked from."""

# ruff: noqa: F401
import gc

import psycopg
import requests
import uvloop

from asdp import app
from asdp.cli.main import main
from asdp.stor.endpoints.catalogue import load_services
from tests.support import commands

load_services()
app.build_routes()
gc.freeze()
