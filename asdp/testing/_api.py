"""Call a sandbox's JSON API, and wait for what it shows."""

import json
import time
from collections.abc import Callable, Sequence
from datetime import date
from decimal import Decimal
from typing import Any, TypeVar
from urllib.parse import urlencode

import urllib3

T = TypeVar("T")

WAIT_S = 10
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.003, 0.05
_TIMEOUT = urllib3.Timeout(connect=10, read=600)


class SandboxError(Exception):
    """The sandbox refused a call, or gave no answer. `status` is then 0."""

    def __init__(self, why: str, status: int = 0, reasons: Sequence[str] = ()) -> None:
        super().__init__(why)
        self.status = status
        self.reasons = list(reasons)


class Api:
    """Threads may share it. It keeps its connections open, and uses no proxy."""

    def __init__(self, url: str, token: str) -> None:
        self._url = url
        self._token = token
        self._pool = urllib3.PoolManager(maxsize=8, retries=False, timeout=_TIMEOUT)

    def __call__(self, method: str, path: str, body: object = None, *, token: str | None = None, **query: Any) -> Any:
        """Call a route under /api/v1, and return its JSON. A reply of another type is returned as bytes."""
        if not path.startswith("/") or path.startswith("/api/v1/"):
            raise ValueError(f"{path!r} must be the part of a route after /api/v1, such as '/units'")
        given = {name: value.isoformat() if isinstance(value, date) else value for name, value in query.items()}
        search = urlencode({name.rstrip("_"): value for name, value in given.items() if value is not None})
        address = f"{self._url}/api/v1{path}" + (f"?{search}" if search else "")
        headers = {"Authorization": f"Bearer {token or self._token}", "Content-Type": "application/json"}
        content = None if body is None else json.dumps(body, default=_to_text).encode()
        try:
            response = self._pool.request(method, address, body=content, headers=headers, redirect=False)
        except urllib3.exceptions.HTTPError as error:
            raise SandboxError(f"no answer came from {self._url}: {error}") from None
        is_json = "json" in response.headers.get("Content-Type", "")
        reply = response.json() if is_json and response.data else response.data or None
        if response.status >= 300:
            problem = reply if isinstance(reply, dict) else {}
            why = problem.get("detail", f"HTTP {response.status}")
            raise SandboxError(f"{method} {path}: {why}", response.status, problem.get("reasons", ()))
        return reply

    def close(self) -> None:
        self._pool.clear()


def _to_text(value: object) -> str:
    if isinstance(value, date | Decimal):
        return value.isoformat() if isinstance(value, date) else str(value)
    raise TypeError(f"a {type(value).__name__} cannot be sent as JSON")


def wait_until(condition: Callable[[], T | None], timeout: float, failure: Callable[[], str]) -> T:
    """Return the first true result of `condition`. After `timeout` real seconds, raise `AssertionError`."""
    __tracebackhide__ = True
    give_up_at, pause = time.monotonic() + timeout, _FIRST_PAUSE_S
    while not (result := condition()):
        if time.monotonic() > give_up_at:
            raise AssertionError(f"after {timeout:g} s, {failure()}")
        time.sleep(pause)
        pause = min(pause * 1.5, _LONGEST_PAUSE_S)
    return result
