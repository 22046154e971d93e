"""One `asdp serve`."""

import os
import sys
from collections.abc import Mapping
from contextlib import closing
from http.client import HTTPConnection, HTTPException
from pathlib import Path

from asdp.core.web.server import LOOPBACK
from asdp.tools.cluster.process import Server


def is_ready(connection: HTTPConnection) -> bool:
    try:
        with closing(connection):
            connection.request("GET", "/readyz")
            return connection.getresponse().status == 200
    except (OSError, HTTPException):
        return False


class Node(Server):
    """`settings` are ASDP_… variables, and it inherits no others. Nodes that share `folder` need their own names."""

    def __init__(self, folder: Path, settings: Mapping[str, str], *, name: str = "node", sandbox: bool = False) -> None:
        super().__init__(name, folder)
        self.url = f"http://{LOOPBACK}:{self.port}"
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("ASDP_")}
        self.environment = inherited | {"ASDP_DATA_DIR": str(self.folder)} | dict(settings)
        self._flags = ["--sandbox"] if sandbox else []

    def answers(self) -> bool:
        return is_ready(HTTPConnection(LOOPBACK, self.port, timeout=2))

    def _launch(self) -> None:
        command = [sys.executable, "-m", "asdp", "serve", "--port", self.port, *self._flags]
        self.process = self._spawn(*command, env=self.environment)
