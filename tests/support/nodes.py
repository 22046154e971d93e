"""Real servers that a test may kill, and what a node's metrics say."""

import os
import socket
import subprocess
import uuid
from contextlib import contextmanager
from urllib.parse import urlsplit

from prometheus_client.parser import text_string_to_metric_families

from asdp.core.settings import Settings
from asdp.tools.cluster.process import MissingProgram
from tests.support.platform import lacking, ok


def made(kind, *arguments, **options):
    try:
        return kind(*arguments, **options)
    except MissingProgram as missing:
        return lacking(str(missing).split()[0])


def new_store(server, folder, redis=None):
    url = server.create_database(f"test_{uuid.uuid4().hex}")
    return Settings(**Settings.scratch(folder).model_dump() | {"database_url": url, "redis_url": redis and redis.url})


def metric(platform, name, **labels):
    """None if there is no such series."""
    samples = (
        it
        for each in text_string_to_metric_families(ok(platform.request("GET", "/metrics")).text)
        for it in each.samples
    )
    return next((it.value for it in samples if (it.name, it.labels) == (name, labels)), None)


def dial(platform, source="127.0.0.1"):
    return socket.create_connection(("127.0.0.1", urlsplit(platform.url).port), 30, (source, 0))


def readiness(platform):
    return platform.request("GET", "/readyz").status_code


@contextmanager
def small_disk(folder, megabytes):
    """Gives a file that fills whatever is left of it."""
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", f"size={megabytes}m", "tmpfs", folder]
    if os.geteuid() or subprocess.run(mount, capture_output=True, check=False).returncode:
        lacking("a tmpfs that these tests may mount")
    try:
        yield folder / "ballast"
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)
