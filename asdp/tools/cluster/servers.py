"""The servers of a cluster: an asdp node, PostgreSQL, Redis and HAProxy."""

import os
import shutil
import signal
import socket
import ssl
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import closing
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from asdp.core.errors import Invalid, Problem
from asdp.core.web.server import LOOPBACK
from asdp.tools.cluster import keys
from asdp.tools.cluster.process import MissingProgram, ServerProcess, find_program

PROXY_CONFIGURATION = Path(__file__).with_name("haproxy.cfg")
_MAX_NODES = 8
_UNPRIVILEGED_USER = "nobody"


def _inherited_environment() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if not name.startswith("ASDP_")}


def _answers_readyz(connection: HTTPConnection) -> bool:
    try:
        with closing(connection):
            connection.request("GET", "/readyz")
            return connection.getresponse().status == 200
    except (OSError, HTTPException):
        return False


class Node(ServerProcess):
    """One `asdp serve`, with `settings` as its only ASDP_… variables. Nodes in one folder need different names."""

    def __init__(self, folder: Path, settings: Mapping[str, str], *, name: str = "node", sandbox: bool = False) -> None:
        super().__init__(name, folder)
        self.url = f"http://{LOOPBACK}:{self.port}"
        self.environment = _inherited_environment() | {"ASDP_DATA_DIR": str(self.folder)} | dict(settings)
        self._flags = ["--sandbox"] if sandbox else []

    def is_ready(self) -> bool:
        return _answers_readyz(HTTPConnection(LOOPBACK, self.port, timeout=2))

    def _launch(self) -> None:
        command = [sys.executable, "-m", "asdp", "serve", "--port", self.port, *self._flags]
        self.process = self._spawn(*command, env=self.environment)


def postgresql_binaries(version: str = "*") -> Path:
    """Return the folder of PostgreSQL's programs. Debian keeps one for each major version, off the PATH."""
    installed = Path("/usr/lib/postgresql").glob(f"{version}/bin/postgres")
    newest = max(installed, key=lambda path: float(path.parts[-3]), default=None)
    return (newest or find_program("postgres", package="postgresql").resolve()).parent


class PostgreSQLServer(ServerProcess):
    """A PostgreSQL server with a password. Its `url` names no database.

    Unless `durable`, it never syncs: its data survives a kill, but not a power cut.
    """

    stop_signal = signal.SIGINT  # SIGTERM would wait for every client to leave.

    def __init__(self, folder: Path, durable: bool = True, **settings: object) -> None:
        version = folder / "postgresql" / "data" / "PG_VERSION"
        self._binaries = postgresql_binaries(version.read_text().strip() if version.exists() else "*")
        if find_spec("psycopg") is None:
            raise MissingProgram("psycopg is not installed: pip install '.[postgresql]'")
        super().__init__("PostgreSQL", folder)
        self._home = self.folder / "postgresql"
        self._password = keys.read_or_create_secret(self.folder / "postgresql.password")
        self.url = f"postgresql://asdp:{self._password}@{LOOPBACK}:{self.port}"
        fixed = {"port": self.port, "listen_addresses": LOOPBACK, "unix_socket_directories": ""}
        self._settings = fixed | {"fsync": "on" if durable else "off"} | settings

    def create_database(self, name: str) -> str:
        """Create a database, unless it exists, and return its URL."""
        import psycopg
        from psycopg.sql import SQL, Identifier

        with psycopg.connect(f"{self.url}/postgres", autocommit=True) as admin:
            if not admin.execute("SELECT 1 FROM pg_database WHERE datname = %s", [name]).fetchone():
                admin.execute(SQL("CREATE DATABASE {}").format(Identifier(name)))
        return f"{self.url}/{name}"

    def is_ready(self) -> bool:
        import psycopg

        try:
            psycopg.connect(f"{self.url}/postgres", connect_timeout=2).close()
        except psycopg.OperationalError:
            return False
        return True

    def _launch(self) -> None:
        if not (self._home / "data").exists():
            self._initialise()
        self.process = self._run("postgres", "data", *(f"--{name}={value}" for name, value in self._settings.items()))

    def _initialise(self) -> None:
        """Create the data folder, under a temporary name so that an interrupted first start can be repeated."""
        shutil.rmtree(self._home, ignore_errors=True)
        self._home.mkdir(mode=0o700)
        password = keys.write_private_file(self._home / "password", self._password)
        if os.geteuid() == 0:
            for path in (self._home, password):
                shutil.chown(path, _UNPRIVILEGED_USER)
        options = ["--username=asdp", "--auth=scram-sha-256", "--encoding=UTF8", "--locale=C"]
        if self._settings["fsync"] == "off":
            options.append("--no-sync")
        with self._run("initdb", "new", "--pwfile={home}/password", *options) as initdb:
            if initdb.wait():
                raise Problem(f"initdb failed. {self.log_tail()}")
        password.unlink()
        (self._home / "new").rename(self._home / "data")

    def _run(self, name: str, data: str, *arguments: str) -> subprocess.Popen[bytes]:
        """Start one of PostgreSQL's programs.

        They refuse to run as root. Another user may not be able to pass through root's folders, so the folder is
        handed over as an open descriptor.
        """
        descriptor = os.open(self._home, os.O_RDONLY)
        try:
            home = str(self._home)
            options: dict[str, Any] = {}
            if os.geteuid() == 0:
                import pwd

                home = f"/proc/self/fd/{descriptor}"
                group = pwd.getpwnam(_UNPRIVILEGED_USER).pw_gid
                options = {"user": _UNPRIVILEGED_USER, "group": group, "extra_groups": [], "pass_fds": [descriptor]}
            filled = (argument.replace("{home}", home) for argument in arguments)
            return self._spawn(self._binaries / name, "-D", f"{home}/{data}", *filled, cwd="/", **options)
        finally:
            os.close(descriptor)


class RedisServer(ServerProcess):
    """A Redis server with a password. It saves nothing, because asdp keeps nothing there that it needs."""

    def __init__(self, folder: Path) -> None:
        self._program = find_program("redis-server", package="redis-server")
        super().__init__("Redis", folder)
        self._password = keys.read_or_create_secret(self.folder / "redis.password")
        self.url = f"redis://:{self._password}@{LOOPBACK}:{self.port}/0"

    def is_ready(self) -> bool:
        try:
            with socket.create_connection((LOOPBACK, self.port), timeout=2) as connection:
                connection.sendall(f"AUTH {self._password}\r\n".encode())
                return connection.recv(64).startswith(b"+OK")
        except OSError:
            return False

    def _launch(self) -> None:
        lines = f'bind {LOOPBACK}\nport {self.port}\nsave ""\nrequirepass {self._password}\n'
        configuration = keys.write_private_file(self.folder / "redis.conf", lines)
        self.process = self._spawn(self._program, configuration, cwd=self.folder)


class Proxy(ServerProcess):
    """HAProxy with TLS in front of the nodes, from the configuration that Compose also uses.

    `nodes` are ports on loopback. `variables` are the configuration's other ASDP_PROXY_… variables.
    """

    def __init__(self, folder: Path, nodes: Sequence[int], *, port: int = 0, **variables: str) -> None:
        self._program = find_program("haproxy", package="haproxy")
        if not 1 <= len(nodes) <= _MAX_NODES:
            raise Invalid(f"the proxy takes 1 to {_MAX_NODES} nodes, not {len(nodes)}")
        super().__init__("HAProxy", folder, port)
        self.url = f"https://{LOOPBACK}:{self.port}"
        self.ca_file, certificate = keys.loopback_certificates(self.folder)
        self.tls = ssl.create_default_context(cafile=self.ca_file)
        self.variables = {
            "ASDP_PROXY_LISTEN": f"{LOOPBACK}:{self.port}",
            "ASDP_PROXY_CERTIFICATE": str(certificate),
            **{f"ASDP_PROXY_NODE_{number}": f"{LOOPBACK}:{node_port}" for number, node_port in enumerate(nodes, 1)},
            **variables,
        }

    def is_ready(self) -> bool:
        return _answers_readyz(HTTPSConnection(LOOPBACK, self.port, timeout=2, context=self.tls))

    def _launch(self) -> None:
        environment = _inherited_environment() | self.variables
        self.process = self._spawn(self._program, "-db", "-f", PROXY_CONFIGURATION, env=environment)
