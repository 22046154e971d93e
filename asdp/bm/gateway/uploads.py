"""Submissions that are still arriving. They are held in memory, and each agent has room for only so much."""

import threading
from collections import Counter

from asdp.core.errors import Busy, Problem
from asdp.core.web.bodies import SMALL_BODY


class TooLarge(Problem):
    status = 413


class Room:
    def __init__(self, each: int) -> None:
        self._each, self._used, self._lock = each, Counter[str](), threading.Lock()

    def take(self, agent: str, size: int) -> None:
        with self._lock:
            if self._used[agent] + size > self._each:
                raise Busy(f"{_spoken(self._each)} of your submissions are already arriving")
            self._used[agent] += size

    def give_back(self, agent: str, size: int) -> None:
        with self._lock:
            self._used[agent] -= size


class Upload:
    """Enough of a file for an FTP server to write to."""

    def __init__(self, room: Room, *, agent: str, name: str = "", limit: int) -> None:
        self.agent, self.name, self.closed = agent, name, False
        self._room, self._limit, self._content, self._taken = room, limit, bytearray(), 0

    def expect(self, size: int) -> None:
        if size > self._limit:
            raise TooLarge(f"this kind of submission is at most {_spoken(self._limit)}")

    def write(self, chunk: bytes) -> None:
        self.expect(size := len(self._content) + len(chunk))
        if size > SMALL_BODY:
            self._room.take(self.agent, size - self._taken)
            self._taken = size
        self._content += chunk

    def content(self) -> bytes:
        return bytes(self._content)

    def close(self) -> None:
        self._room.give_back(self.agent, self._taken)
        self._content, self._taken, self.closed = bytearray(), 0, True


def _spoken(size: int) -> str:
    return f"{size // 1024**2} MB" if size >= 1024**2 else f"{size // 1024} KB"
