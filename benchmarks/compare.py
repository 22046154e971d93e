"""Run today's code beside the first release, through its commands and its API, and print the ratios.

The first release is installed from git into `.venvs/` on first use. To compare with another checkout, which must have
its own `.venv`, name it in `BASELINE`. A store that the baseline made can be copied, and today's code will upgrade it.
"""

import os
import re
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import requests

FIRST_RELEASE = "c341e2e"
_ROOT = Path(__file__).resolve().parent.parent


@dataclass
class Cost:
    wall_s: float = 0
    cpu_s: float = 0
    peak_mb: float = 0


@dataclass(frozen=True)
class Release:
    """A checkout, and the Python in which it is installed."""

    name: str
    root: Path
    python: Path

    def run(self, *arguments: object, variables: Mapping[str, str]) -> tuple[str, Cost]:
        """Run `asdp` to its end. Return what it printed, and what its own process cost."""
        began = time.perf_counter()
        with self.start(arguments, variables, stdout=subprocess.PIPE, text=True) as process:
            output = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"{self.name}: `asdp {arguments[0]}` failed\n{output}")
        return output, Cost(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)

    @contextmanager
    def serving(self, folder: Path, *flags: object, variables: Mapping[str, str] | None = None) -> Iterator["Node"]:
        """Serve the store in a folder as a sandbox. The node's log goes to `node.log` there."""
        variables = {"ASDP_DATA_DIR": str(folder), **(variables or {})}
        folder.mkdir(parents=True, exist_ok=True)
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        url, arguments = f"http://127.0.0.1:{port}", ("serve", "--sandbox", "--port", port, *flags)
        with (
            (folder / "node.log").open("ab") as log,
            self.start(arguments, variables, stdout=log, stderr=log) as process,
        ):
            try:
                while not _is_up(url):
                    if process.poll() is not None:
                        sys.exit(f"{self.name} did not start:\n{(folder / 'node.log').read_text()}")
                    time.sleep(0.1)
                token = self.run("token", "create", f"bench{time.time_ns()}", "--role", "admin", variables=variables)[0]
                yield Node(self, url, token.strip(), process.pid, variables)
            finally:
                process.terminate()

    def start(self, arguments: tuple[object, ...], variables: Mapping[str, str], **streams: Any) -> subprocess.Popen:
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("ASDP_")}
        command = [self.python, "-m", "asdp", *map(str, arguments)]
        return subprocess.Popen(command, cwd=self.root, env=inherited | variables, **streams)


@dataclass(frozen=True)
class Node:
    """A running sandbox, with an admin's token."""

    release: Release
    url: str
    token: str
    pid: int
    variables: Mapping[str, str]
    session: requests.Session = field(default_factory=requests.Session)

    def call(self, method: str, path: str, **options: Any) -> requests.Response:
        """Call a route under /api/v1, and stop the benchmark unless it succeeds."""
        headers = {"Authorization": f"Bearer {self.token}", **options.pop("headers", {})}
        reply = self.session.request(method, f"{self.url}/api/v1{path}", headers=headers, **options)
        if not reply.ok:
            sys.exit(f"{self.release.name}: {method} {path} gave {reply.status_code} {reply.text[:500]}")
        return reply

    def run(self, *arguments: object) -> tuple[str, Cost]:
        """Run a command against this node."""
        return self.release.run(
            *arguments, variables={**self.variables, "ASDP_URL": self.url, "ASDP_TOKEN": self.token}
        )

    @contextmanager
    def measure(self) -> Iterator[Cost]:
        """Yield a `Cost`, which is filled in when the block ends: its time, and the node's CPU and peak memory."""
        Path(f"/proc/{self.pid}/clear_refs").write_text("5")  # Linux then measures the peak afresh.
        cost, began, used = Cost(), time.perf_counter(), cpu_s(self.pid)
        yield cost
        cost.wall_s, cost.cpu_s = time.perf_counter() - began, cpu_s(self.pid) - used
        cost.peak_mb = int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{self.pid}/status").read_text())[1]) / 1024


def cpu_s(pid: int) -> float:
    """Return the processor time that a running process has used."""
    return time.clock_gettime((~pid << 3) | 2)  # The clock that Linux's clock_getcpuclockid gives.


TODAY = Release("today", _ROOT, Path(sys.executable))


@cache
def baseline() -> Release:
    root = Path(os.environ.get("BASELINE") or _ROOT / ".venvs" / FIRST_RELEASE)
    if "BASELINE" not in os.environ and not (root / ".venv" / "installed").exists():
        root.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "archive", FIRST_RELEASE], cwd=_ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=root, check=True)
        subprocess.run(["make", "install", f"PYTHON={sys.executable}"], cwd=root, check=True)
    return Release(root.name, root, root / ".venv" / "bin" / "python")


class Results:
    """Prints each figure as it is added, and keeps the targets that were missed."""

    def __init__(self) -> None:
        self._missed: list[str] = []
        print(f"{'':64}{baseline().name:>12}{'today':>12}{'gain':>9}{'target':>9}")

    def add(self, name: str, before: float, today: float, *, gain: float | None = None) -> None:
        """Add a figure of which less is better. `gain` is how many times less today's must be."""
        target = f"{gain:g}×" if gain else ""
        print(f"{name:64}{before:>12,.3f}{today:>12,.3f}{before / today:>8.1f}×{target:>9}", flush=True)
        self.require(f"{name}: {target}", before / today >= (gain or 0))

    def require(self, target: str, met: bool) -> None:
        if not met:
            self._missed.append(target)

    def finish(self) -> None:
        """Exit with an error if any target was missed."""
        if self._missed:
            sys.exit("Missed " + "; ".join(self._missed))


def _is_up(url: str) -> bool:
    with suppress(requests.ConnectionError):
        return requests.get(f"{url}/readyz", timeout=60).ok
    return False
