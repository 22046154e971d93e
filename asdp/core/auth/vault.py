"""Encrypts the secrets that must be read back: the passwords with which the platform calls providers."""

import base64
import hmac
import os
import secrets
import tempfile
from contextlib import suppress
from pathlib import Path

from cryptography.fernet import Fernet, InvalidToken

from asdp.core.auth.login import Login
from asdp.core.errors import Invalid
from asdp.core.settings import Settings


class Vault:
    def __init__(self, key: str) -> None:
        self._fernet = Fernet(base64.urlsafe_b64encode(hmac.digest(key.encode(), b"encryption", "sha256")))
        self._key = key.encode()
        self.key_check = hmac.digest(key.encode(), b"check", "sha256").hex()

    @classmethod
    def from_settings(cls, settings: Settings) -> "Vault":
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

    def seal(self, secret: str) -> str:
        return self._fernet.encrypt(secret.encode()).decode()

    def unseal(self, sealed: str) -> str:
        return self._fernet.decrypt(sealed).decode()

    def holds(self, sealed: str, secret: str) -> bool:
        """Return True if `sealed` is this secret, and False if it is another or is damaged."""
        try:
            return self.unseal(sealed) == secret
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
