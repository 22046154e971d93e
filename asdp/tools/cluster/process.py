"""A server in a process of its own, which can be stopped, killed, frozen and started again on the same port."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time
import weakref
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from subprocess import DEVNULL
from typing import Any, Self

from asdp.core.errors import Invalid, NotFound, Problem
from asdp.core.web import server

_START_TIMEOUT_S = 90
_STOP_TIMEOUT_S = 20  # A node may take 15 s to drain.


class MissingProgram(NotFound):
    """A program is not installed."""


def find_program(name: str, *, package: str) -> Path:
    path = shutil.which(name) or shutil.which(name, path="/usr/local/sbin:/usr/sbin")
    if path is None:
        raise MissingProgram(f"{name} is not installed, or not on the PATH. Debian's package is {package}")
    return Path(path)


class ServerProcess(ABC):
    """The base of each server. As a context manager it starts the server, and stops it from any state."""

    stop_signal = signal.SIGTERM

    def __init__(self, name: str, folder: Path, port: int = 0) -> None:
        self.name = name
        self.folder = folder.absolute()
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.log = self.folder / f"{name.lower().replace(' ', '-')}.log"
        self.port = self._reserve_port(port)
        self.process: subprocess.Popen[bytes] | None = None
        self._asked_to_stop: subprocess.Popen[bytes] | None = None

    @abstractmethod
    def _launch(self) -> None: ...

    @abstractmethod
    def is_ready(self) -> bool: ...

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def pid(self) -> int | None:
        """The process ID while the server is running or paused, and otherwise None."""
        return self.process.pid if self.process and self.process.poll() is None else None

    def start(self, *, wait: bool = True) -> None:
        if self.pid is None:
            self._launch()
        if wait:
            try:
                self._wait_until_ready()
            except BaseException:
                self.stop()
                raise

    def stop(self, *, wait: bool = True) -> None:
        """Ask the server to stop, only once. With `wait`, kill it if it has not stopped in time."""
        if self.process is None or self.pid is None:
            return
        self.resume()
        if self._asked_to_stop is not self.process:
            self._asked_to_stop = self.process
            self.process.send_signal(self.stop_signal)
        if wait:
            try:
                self.process.wait(_STOP_TIMEOUT_S)
            except subprocess.TimeoutExpired:
                self.kill()

    def kill(self) -> None:
        pids = self._signal_all(signal.SIGSTOP)  # Otherwise one would see another die, and clean up.
        for pid in pids:
            _send_signal(pid, signal.SIGKILL)
        if self.process:
            self.process.wait()
        while any(pid in pids for pid, _ in _running_processes()):
            time.sleep(0.01)

    def pause(self) -> None:
        self._signal_all(signal.SIGSTOP)

    def resume(self) -> None:
        self._signal_all(signal.SIGCONT)

    def log_tail(self) -> str:
        lines = self.log.read_text(errors="replace").strip().splitlines()[-5:]
        return "\n".join([f"The end of {self.log}:", *lines])

    def _spawn(self, *command: object, **options: Any) -> subprocess.Popen[bytes]:
        """Start a program in its own session, so that Ctrl-C reaches only this process, which stops them in order."""
        with self.log.open("ab") as log:
            return subprocess.Popen(
                list(map(str, command)), stdin=DEVNULL, stdout=log, stderr=log, start_new_session=True, **options
            )

    def _wait_until_ready(self) -> None:
        deadline = time.monotonic() + _START_TIMEOUT_S
        while not self.is_ready():
            if self.pid is None:
                raise Problem(f"{self.name} stopped as it started. {self.log_tail()}")
            if time.monotonic() > deadline:
                raise Problem(f"{self.name} did not answer within {_START_TIMEOUT_S} s. {self.log_tail()}")
            time.sleep(0.03)

    def _signal_all(self, number: signal.Signals) -> list[int]:
        """Signal the server and its children, and return their IDs. PostgreSQL's children share no process group."""
        if (parent := self.pid) is None:
            return []
        _send_signal(parent, number)
        children = [pid for pid, parent_pid in _running_processes() if parent_pid == parent]
        for pid in children:
            _send_signal(pid, number)
        return [parent, *children]

    def _reserve_port(self, port: int) -> int:
        """Hold a port across restarts. Linux gives a bound port to nobody else, yet lets the server listen on it."""
        try:
            with server.bind(server.LOOPBACK, port) as probe:
                port = int(probe.getsockname()[1])
        except OSError as error:
            raise Invalid(f"{error}. Choose another --port") from None
        if sys.platform == "linux":
            holder = socket.socket()
            weakref.finalize(self, holder.close)
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            holder.bind((server.LOOPBACK, port))
        return port


def _send_signal(pid: int, number: signal.Signals) -> None:
    with suppress(ProcessLookupError):
        os.kill(pid, number)


def _running_processes() -> Iterator[tuple[int, int]]:
    """Yield the ID of each process and of its parent. Only Linux shows any."""
    for entry in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, ValueError):
            state, parent = (entry / "stat").read_bytes().rpartition(b")")[2].split()[:2]
            if state != b"Z":
                yield int(entry.name), int(parent)
