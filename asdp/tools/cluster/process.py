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
from typing import Any, Self

from asdp.core.errors import Invalid, NotFound, Problem
from asdp.core.web import server

START_S = 90
STOP_S = 20
"""A node may take 15 s to drain."""


class MissingProgram(NotFound):
    """A program is not installed."""


def find_program(name: str, *, package: str) -> Path:
    found = shutil.which(name) or shutil.which(name, path="/usr/local/sbin:/usr/sbin")
    if found is None:
        raise MissingProgram(f"{name} is not installed, or not on the PATH. Debian's package is {package}")
    return Path(found)


class ServerProcess(ABC):
    """As a context manager it is started, and then stopped from whatever state it is in."""

    stop_signal = signal.SIGTERM

    def __init__(self, name: str, folder: Path, port: int = 0) -> None:
        self.name, self.folder = name, folder.absolute()
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.log = self.folder / f"{name.lower().replace(' ', '-')}.log"
        self.port = self._reserve(port)
        self.process: subprocess.Popen[bytes] | None = None
        self._asked_to_stop: subprocess.Popen[bytes] | None = None

    @abstractmethod
    def _launch(self) -> None: ...

    @abstractmethod
    def answers(self) -> bool: ...

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def pid(self) -> int | None:
        """None unless it is running, or paused."""
        return self.process.pid if self.process and self.process.poll() is None else None

    def start(self, *, wait: bool = True) -> None:
        if self.pid is None:
            self._launch()
        if wait:
            try:
                self._wait_until_it_answers()
            except BaseException:
                self.stop()
                raise

    def stop(self, *, wait: bool = True) -> None:
        """Ask it to finish, once, and kill it if it will not."""
        if self.process is None or self.pid is None:
            return
        self.resume()
        if self._asked_to_stop is not self.process:
            self._asked_to_stop = self.process
            self.process.send_signal(self.stop_signal)
        if wait:
            try:
                self.process.wait(STOP_S)
            except subprocess.TimeoutExpired:
                self.kill()

    def kill(self) -> None:
        family = self._signal_all(signal.SIGSTOP)  # Or one would see another die, and tidy up.
        for pid in family:
            _send(pid, signal.SIGKILL)
        if self.process:
            self.process.wait()
        while any(pid in family for pid, _ in _living()):
            time.sleep(0.01)

    def pause(self) -> None:
        self._signal_all(signal.SIGSTOP)

    def resume(self) -> None:
        self._signal_all(signal.SIGCONT)

    def log_tail(self) -> str:
        lines = self.log.read_text(errors="replace").strip().splitlines()[-5:]
        return "\n".join([f"The end of {self.log}:", *lines])

    def _spawn(self, *command: object, **options: Any) -> subprocess.Popen[bytes]:
        """In a session of its own, so that Ctrl-C reaches only the parent, which stops things in order."""
        with self.log.open("ab") as log:
            return subprocess.Popen(
                list(map(str, command)),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                **options,
            )

    def _wait_until_it_answers(self) -> None:
        deadline = time.monotonic() + START_S
        while not self.answers():
            if self.pid is None:
                raise Problem(f"{self.name} stopped as it started. {self.log_tail()}")
            if time.monotonic() > deadline:
                raise Problem(f"{self.name} did not answer within {START_S} s. {self.log_tail()}")
            time.sleep(0.03)

    def _signal_all(self, number: signal.Signals) -> list[int]:
        """PostgreSQL's children each lead a session, so there is no one group to signal."""
        if (parent := self.pid) is None:
            return []
        _send(parent, number)
        children = [pid for pid, its_parent in _living() if its_parent == parent]
        for pid in children:
            _send(pid, number)
        return [parent, *children]

    def _reserve(self, port: int) -> int:
        """Linux lets a server listen on a port that is merely bound, and meanwhile hands it out to nobody else."""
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


def _send(pid: int, number: signal.Signals) -> None:
    with suppress(ProcessLookupError):
        os.kill(pid, number)


def _living() -> Iterator[tuple[int, int]]:
    """Each process with its parent. There are none to be seen except on Linux."""
    for entry in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, ValueError):
            state, parent = (entry / "stat").read_bytes().rpartition(b")")[2].split()[:2]
            if state != b"Z":
                yield int(entry.name), int(parent)
