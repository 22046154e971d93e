"""Password hashing, digests, and the secret key that signs and encrypts."""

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
_CACHE_SIZE = 20_000

# OWASP's first recommended setting for Argon2id.
_hasher = PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)


class StoredPassword(NamedTuple):
    """A password's Argon2 hash, and its tag from `SecretKey.password_tag`."""

    hash: str
    tag: str | None
    """None for a provider that was restored from an early backup of 0.1.0."""


def hash_password(password: str) -> str:
    return _hasher.hash(password)


def sha256_hex(secret: str) -> str:
    """Return a SHA-256 digest. That is enough to store a token or a session, which has 256 random bits."""
    return hashlib.sha256(secret.encode()).hexdigest()


def verify_password(stored: str | None, password: str) -> bool:
    """Return True if the password matches. With no stored hash it takes as long, so timing reveals no names."""
    try:
        return _hasher.verify(stored or _decoy_hash(), password) and stored is not None
    except VerifyMismatchError:
        return False


class PasswordVerifier:
    """Verifies passwords in a thread, and caches each result under a keyed hash.

    A new password has a new stored hash, so no result goes stale.
    """

    def __init__(self) -> None:
        self._key = secrets.token_bytes(32)
        self._results: OrderedDict[bytes, bool] = OrderedDict()
        self._waiting: dict[bytes, asyncio.Future[bool]] = {}
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="passwords")

    async def verify(self, *, name: str, stored: str | None, password: str) -> bool:
        key = hmac.digest(self._key, f"{name}\0{stored}\0{password}".encode(), "sha256")
        if key in self._results:
            self._results.move_to_end(key)
            return self._results[key]
        if key not in self._waiting:
            if len(self._waiting) >= MAX_WAITING:
                raise Busy(f"{MAX_WAITING} new passwords are already waiting to be checked")
            self._waiting[key] = asyncio.wrap_future(self._thread.submit(verify_password, stored, password))
        try:
            self._results[key] = result = await asyncio.shield(self._waiting[key])
        finally:
            self._waiting.pop(key, None)
        if len(self._results) > _CACHE_SIZE:
            self._results.popitem(last=False)
        return result

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)


class SecretKey:
    """The platform's key. It signs text, and encrypts the passwords that must be read back to call providers."""

    def __init__(self, key: str) -> None:
        self._fernet = Fernet(base64.urlsafe_b64encode(hmac.digest(key.encode(), b"encryption", "sha256")))
        self._key = key.encode()
        self.key_check = hmac.digest(key.encode(), b"check", "sha256").hex()

    @classmethod
    def from_settings(cls, settings: Settings) -> "SecretKey":
        """Return the key in ASDP_SECRET_KEY, or else the key in `secret.key`, which is created if it is missing."""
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
        """Return a hash of the text that only the key's holder can make."""
        return hmac.digest(self._key, f"{purpose}\0{text}".encode(errors="replace"), "sha256").hex()

    def password_tag(self, login: Login) -> str:
        """Return a 12-bit hash: enough to reject nearly any wrong password at once, too short to reveal it."""
        return self.sign("password tag", f"{login.username}\0{login.password}")[:3]

    def encrypt(self, secret: str) -> str:
        return self._fernet.encrypt(secret.encode()).decode()

    def decrypt(self, encrypted: str) -> str:
        return self._fernet.decrypt(encrypted).decode()

    def decrypts_to(self, encrypted: str, secret: str) -> bool:
        """Return True if `encrypted` is this secret, and False if it is another or is damaged."""
        try:
            return self.decrypt(encrypted) == secret
        except InvalidToken:
            return False


@cache
def _decoy_hash() -> str:
    return hash_password(secrets.token_urlsafe())


def _create_key(path: Path) -> None:
    """Write a new key file, which only its owner can read and which is never seen half written."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft:
        draft.write(secrets.token_urlsafe(32) + "\n")
        draft.flush()
        os.fsync(draft.fileno())
        with suppress(FileExistsError):
            path.hardlink_to(draft.name)
