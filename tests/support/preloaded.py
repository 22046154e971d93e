"""What is imported once, before any command is forked. See `commands`."""

# ruff: noqa: F401
import gc

import psycopg
import requests
import uvloop

from asdp import app
from asdp.cli import main
from asdp.stor.endpoints.catalogue import load_services
from tests.support import commands

load_services()
gc.freeze()
