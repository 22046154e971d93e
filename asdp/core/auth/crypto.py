"""Hashing and encryption."""

import asyncio
import base64
import hashlib
import hmac
import os
import secrets
import tempfile
from collections import OrderedDict
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from argon2 import PasswordHasher
from argon2.exceptions import VerifyMismatchError
from cryptography.fernet import Fernet, InvalidToken

from asdp.core.auth.login import Login
from asdp.core.errors import Busy, Invalid
from asdp.core.settings import Settings

MAX_WAITING = 256
_REMEMBERED = 20_000

# OWASP's first recommended setting for Argon2id.
_hasher = PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)


class StoredPassword(NamedTuple):
    """As it is stored."""

    hash: str
    tag: str | None


def hash_password(password: str) -> str:
    return _hasher.hash(password)


def sha256_hex(secret: str) -> str:
    """For a token or a session. One is 256 random bits, so a plain SHA-256 is enough to keep it."""
    return hashlib.sha256(secret.encode()).hexdigest()


def verify_password(stored: str | None, password: str) -> bool:
    """With no stored hash it takes as long as with one, so that timing does not show which names exist."""
    try:
        return _hasher.verify(stored or _decoy(), password) and stored is not None
    except VerifyMismatchError:
        return False


class PasswordVerifier:
    """Remembers each verdict under a keyed hash. A new password has a new stored hash, so nothing goes stale."""

    def __init__(self) -> None:
        self._key = secrets.token_bytes(32)
        self._verdicts: OrderedDict[bytes, bool] = OrderedDict()
        self._waiting: dict[bytes, asyncio.Future[bool]] = {}
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="passwords")

    async def verify(self, *, name: str, stored: str | None, password: str) -> bool:
        key = hmac.digest(self._key, f"{name}\0{stored}\0{password}".encode(), "sha256")
        if key in self._verdicts:
            self._verdicts.move_to_end(key)
            return self._verdicts[key]
        if key not in self._waiting:
            if len(self._waiting) >= MAX_WAITING:
                raise Busy(f"{MAX_WAITING} new passwords are already waiting to be checked")
            self._waiting[key] = asyncio.get_running_loop().run_in_executor(
                self._thread, verify_password, stored, password
            )
        try:
            self._verdicts[key] = verdict = await asyncio.shield(self._waiting[key])
        finally:
            self._waiting.pop(key, None)
        if len(self._verdicts) > _REMEMBERED:
            self._verdicts.popitem(last=False)
        return verdict

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)


@cache
def _decoy() -> str:
    return hash_password(secrets.token_urlsafe())


class SecretKey:
    def __init__(self, key: str) -> None:
        self._fernet = Fernet(base64.urlsafe_b64encode(hmac.digest(key.encode(), b"encryption", "sha256")))
        self._key = key.encode()
        self.key_check = hmac.digest(key.encode(), b"check", "sha256").hex()

    @classmethod
    def from_settings(cls, settings: Settings) -> "SecretKey":
        if settings.secret_key:
            return cls(settings.secret_key.get_secret_value())
        path = settings.data_dir / "secret.key"
        try:
            if not path.exists():
                _create_key(path)
            key = path.read_text(errors="replace").strip()
        except OSError as error:
            raise Invalid(f"cannot use the key at {path}: {error.strerror}") from None
        if not key:
            raise Invalid(f"the key at {path} is empty")
        return cls(key)

    def sign(self, purpose: str, text: str) -> str:
        """A hash that only the key's holder can make."""
        return hmac.digest(self._key, f"{purpose}\0{text}".encode(errors="replace"), "sha256").hex()

    def password_tag(self, login: Login) -> str:
        """Twelve bits: enough to tell nearly any wrong password at once, and too few to find the right one from."""
        return self.sign("password tag", f"{login.username}\0{login.password}")[:3]

    def encrypt(self, secret: str) -> str:
        return self._fernet.encrypt(secret.encode()).decode()

    def decrypt(self, sealed: str) -> str:
        return self._fernet.decrypt(sealed).decode()

    def decrypts_to(self, sealed: str, secret: str) -> bool:
        """Return True if `sealed` is this secret, and False if it is another or is damaged."""
        try:
            return self.decrypt(sealed) == secret
        except InvalidToken:
            return False


def _create_key(path: Path) -> None:
    """Readable by its owner alone, and never seen half written."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft:
        draft.write(secrets.token_urlsafe(32) + "\n")
        draft.flush()
        os.fsync(draft.fileno())
        with suppress(FileExistsError):
            path.hardlink_to(draft.name)
