"""A PostgreSQL server with a password, whose data is kept in a folder."""

import os
import shutil
import signal
import subprocess
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from asdp.core.errors import Problem
from asdp.core.web.server import LOOPBACK
from asdp.tools.cluster import private_files
from asdp.tools.cluster.process import Missing, Server, program

UNPRIVILEGED = "nobody"


def binaries(version: str = "*") -> Path:
    """Debian keeps them off the PATH, in a folder for each major version."""
    found = Path("/usr/lib/postgresql").glob(f"{version}/bin/postgres")
    newest = max(found, key=lambda each: float(each.parts[-3]), default=None)
    return (newest or program("postgres", package="postgresql").resolve()).parent


class PostgreSQL(Server):
    """Unless `durable`, it never syncs: it survives being killed, but not a power cut. `url` names no database."""

    stop_signal = signal.SIGINT  # SIGTERM would wait for every client to leave.

    def __init__(self, folder: Path, durable: bool = True, **settings: object) -> None:
        version = folder / "postgresql" / "data" / "PG_VERSION"
        self._binaries = binaries(version.read_text().strip() if version.exists() else "*")
        if find_spec("psycopg") is None:
            raise Missing("psycopg is not installed: pip install '.[postgresql]'")
        super().__init__("PostgreSQL", folder)
        self._home = self.folder / "postgresql"
        self._password = private_files.secret(self.folder / "postgresql.password")
        self.url = f"postgresql://asdp:{self._password}@{LOOPBACK}:{self.port}"
        fixed = {"port": self.port, "listen_addresses": LOOPBACK, "unix_socket_directories": ""}
        self._settings = fixed | {"fsync": "on" if durable else "off"} | settings

    def create_database(self, name: str) -> str:
        """Gives its URL. One that exists is left as it is."""
        import psycopg
        from psycopg.sql import SQL, Identifier

        with psycopg.connect(f"{self.url}/postgres", autocommit=True) as admin:
            if not admin.execute("SELECT 1 FROM pg_database WHERE datname = %s", [name]).fetchone():
                admin.execute(SQL("CREATE DATABASE {}").format(Identifier(name)))
        return f"{self.url}/{name}"

    def answers(self) -> bool:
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
        """Under another name until it is whole, so that an interrupted first start can be repeated."""
        shutil.rmtree(self._home, ignore_errors=True)
        self._home.mkdir(mode=0o700)
        password = private_files.write(self._home / "password", self._password)
        if os.geteuid() == 0:
            for path in (self._home, password):
                shutil.chown(path, UNPRIVILEGED)
        options = ["--username=asdp", "--auth=scram-sha-256", "--encoding=UTF8", "--locale=C"]
        if self._settings["fsync"] == "off":
            options.append("--no-sync")
        with self._run("initdb", "new", "--pwfile={home}/password", *options) as initdb:
            if initdb.wait():
                raise Problem(f"initdb failed. {self.last_words()}")
        password.unlink()
        (self._home / "new").rename(self._home / "data")

    def _run(self, name: str, data: str, *arguments: str) -> subprocess.Popen[bytes]:
        """It will not run as root. Another user may not pass through root's folders, so it is handed its own, open."""
        descriptor = os.open(self._home, os.O_RDONLY)
        try:
            home, options = str(self._home), dict[str, Any]()
            if os.geteuid() == 0:
                import pwd

                home, group = f"/proc/self/fd/{descriptor}", pwd.getpwnam(UNPRIVILEGED).pw_gid
                options = {"user": UNPRIVILEGED, "group": group, "extra_groups": [], "pass_fds": [descriptor]}
            placed = (each.replace("{home}", home) for each in arguments)
            return self._spawn(self._binaries / name, "-D", f"{home}/{data}", *placed, cwd="/", **options)
        finally:
            os.close(descriptor)
