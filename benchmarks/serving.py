"""A server in a process of its own."""

import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

import requests


@contextmanager
def server(*arguments: str) -> Iterator[int]:
    with started(*arguments) as (port, _):
        yield port


@contextmanager
def started(*arguments: str) -> Iterator[tuple[int, subprocess.Popen[bytes]]]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with subprocess.Popen([sys.executable, "-m", *arguments, "--port", str(port)]) as process:
        try:
            for _ in range(300):
                try:
                    requests.get(f"http://127.0.0.1:{port}/readyz", timeout=30)
                    break
                except requests.ConnectionError:
                    time.sleep(0.1)
            yield port, process
        finally:
            process.terminate()
