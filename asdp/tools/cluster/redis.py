"""A Redis server with a password. It saves nothing, because nothing in it matters."""

import socket
from pathlib import Path

from asdp.core.web.server import LOOPBACK
from asdp.tools.cluster import private_files
from asdp.tools.cluster.process import Server, program


class Redis(Server):
    def __init__(self, folder: Path) -> None:
        self._program = program("redis-server", package="redis-server")
        super().__init__("Redis", folder)
        self._password = private_files.secret(self.folder / "redis.password")
        self.url = f"redis://:{self._password}@{LOOPBACK}:{self.port}/0"

    def answers(self) -> bool:
        try:
            with socket.create_connection((LOOPBACK, self.port), timeout=2) as connection:
                connection.sendall(f"AUTH {self._password}\r\n".encode())
                return connection.recv(64).startswith(b"+OK")
        except OSError:
            return False

    def _launch(self) -> None:
        lines = f'bind {LOOPBACK}\nport {self.port}\nsave ""\nrequirepass {self._password}\n'
        configuration = private_files.write(self.folder / "redis.conf", lines)
        self.process = self._spawn(self._program, configuration, cwd=self.folder)
