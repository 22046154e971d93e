"""An agent's SUBMISSION and NOTIFICATION directories, as a file system for pyftpdlib. Nothing touches a disk."""

import fnmatch
import io
import os
import posixpath
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyftpdlib.filesystems import AbstractedFS

from asdp.bm.gateway import repository
from asdp.bm.gateway.gateway import Gateway, Upload
from asdp.bm.gateway.repository import NoticeFile
from asdp.core.errors import Forbidden, Invalid, NotFound

_CONTROL = re.compile(rb"\xff(.?)", re.DOTALL)
_CONTROL_CODES = {b"\x01": b"\n", b"\x02": b"", b"\x03": b"\n", b"\xff": b"\xff"}
"""What follows byte FF in record structure: end of record, end of file, both, or FF itself."""

SUBMISSION, NOTIFICATION = "/SUBMISSION", "/NOTIFICATION"
_MODES = {"/": 0o500, SUBMISSION: 0o300, NOTIFICATION: 0o500}


def encode_records(content: bytes) -> bytes:
    """Encode a file in FTP's record structure (STRU R, RFC 959 section 3.4.1), with each line as one record."""
    return content.replace(b"\xff", b"\xff\xff").replace(b"\n", b"\xff\x01") + b"\xff\x02"


class RecordDecoder:
    """Decodes FTP's record structure into lines, chunk by chunk."""

    def __init__(self) -> None:
        self._pending = b""

    def decode(self, chunk: bytes) -> bytes:
        chunk = self._pending + chunk
        self._pending = b""
        return _CONTROL.sub(self._translate, chunk)

    def _translate(self, control: re.Match[bytes]) -> bytes:
        if not control[1]:  # Its second byte is in the next chunk.
            self._pending = control[0]
            return b""
        if control[1] not in _CONTROL_CODES:
            raise Invalid(f"with STRU R, byte FF cannot be followed by {control[1].hex().upper()}; nothing was stored")
        return _CONTROL_CODES[control[1]]


class _Download(io.BytesIO):
    name = ""


class AgentFileSystem(AbstractedFS):  # type: ignore[misc]
    """The two directories that one agent sees. Paths are not case-sensitive."""

    def __init__(self, session: Any, gateway: Gateway, agent: str) -> None:
        super().__init__("/", session)
        self._gateway = gateway
        self._agent = agent
        self._notices: dict[str, NoticeFile] = {}
        """The notices that the current command has read, so that a long listing is one query."""
        self._pattern, self._prefix = "*", ""

    @contextmanager
    def filtered_listing(self, path: str, *, with_folder: bool) -> Iterator[str]:
        """Yield the path to list. For a wildcard that is its folder, and only matching names are listed meanwhile."""
        folder, name = posixpath.split(path)
        has_wildcard = not set(name).isdisjoint("*?[")
        if has_wildcard:
            self._pattern = name.upper()
            self._prefix = posixpath.join(folder, "") if with_folder else ""
        try:
            yield folder if has_wildcard else path
        finally:
            self._pattern, self._prefix = "*", ""

    def clear_cache(self) -> None:
        self._notices = {}

    def ftp2fs(self, ftppath: str) -> str:
        return str(self.ftpnorm(ftppath)).upper()

    def fs2ftp(self, fspath: str) -> str:
        return fspath

    def realpath(self, path: str) -> str:
        return path

    def validpath(self, path: str) -> bool:
        return True

    def chdir(self, path: str) -> None:
        if not self.isdir(path):
            raise NotFound("the directories are SUBMISSION and NOTIFICATION")
        self.cwd = path

    def isdir(self, path: str) -> bool:
        return path in _MODES

    def isfile(self, path: str) -> bool:
        return self._find_notice(path) is not None

    def listdir(self, path: str) -> list[str]:
        if path == NOTIFICATION:
            self._notices = self._gateway.database.query(repository.list_notices, self._agent)
        names = {NOTIFICATION: list(self._notices), SUBMISSION: []}.get(path, [NOTIFICATION[1:], SUBMISSION[1:]])
        return [self._prefix + name for name in fnmatch.filter(names, self._pattern)]

    def stat(self, path: str) -> os.stat_result:
        if path in _MODES:
            mode, size, modified = stat.S_IFDIR | _MODES[path], 0, self._gateway.database.clock.now()
        elif notice := self._find_notice(path):
            mode, size, modified = stat.S_IFREG | 0o400, notice.size, notice.modified
        else:
            raise NotFound("there is no such file or directory")
        return os.stat_result((mode, 0, 0, 1, 0, 0, size, *[int(modified.timestamp())] * 3))

    lstat = stat

    def getsize(self, path: str) -> int:
        return self.stat(path).st_size

    def getmtime(self, path: str) -> float:
        return self.stat(path).st_mtime

    def get_user_by_uid(self, _: int) -> str:
        return self._agent

    get_group_by_gid = get_user_by_uid

    def open(self, filename: str, mode: str) -> Upload | _Download:
        folder, name = posixpath.split(filename)
        if mode == "wb" and folder == SUBMISSION:
            return self._gateway.begin_file(self._agent, name)
        if mode == "rb" and folder == NOTIFICATION and name.isprintable():
            content = self._gateway.database.query(repository.get_notice, self._agent, name)
            return _Download(encode_records(content) if self.cmd_channel.record_structure else content)
        raise Forbidden("files are put whole into SUBMISSION, and read from NOTIFICATION")

    def _find_notice(self, path: str) -> NoticeFile | None:
        folder, name = posixpath.split(path)
        if folder != NOTIFICATION or not name.isprintable():
            return None
        if name not in self._notices:
            self._notices |= self._gateway.database.quick_read(repository.list_notices, self._agent, name=name)
        return self._notices.get(name)
