"""Check each new password that is entered, and protect it for storing. Hashing is slow, so it needs no transaction.

A store counts as live unless it has been served as a sandbox. A provider's or agent's password that is entered again
unchanged is not new, so one from an earlier release keeps working when the rest of its record is changed.
"""

from asdp.balancing import registration as bm_registration
from asdp.balancing.store import agents
from asdp.core import users
from asdp.core.database import Database
from asdp.core.errors import Invalid
from asdp.core.login import Login
from asdp.core.parts import Parts
from asdp.core.passwords import matches
from asdp.intake.register import ProviderBody
from asdp.stor import registration
from asdp.stor.store import providers

MIN_LENGTH = 12
"""On a live store."""


def user_hash(database: Database, password: str) -> str:
    """Return the hash of a console user's new password."""
    if _too_short(database, password):
        raise _refusal("password")
    return users.protect(password)


def agent_credentials(parts: Parts, login: Login) -> bm_registration.Credentials:
    if _too_short(parts.database, login.password):
        stored = parts.database.query(agents.passwords).get(login.username)
        if not (stored and matches(stored.hash, login.password)):
            raise _refusal("password")
    return bm_registration.Credentials.protect(parts.vault, login)


def provider_credentials(parts: Parts, username: str, body: ProviderBody) -> registration.Credentials:
    check_provider(parts, username, password=body.password, callback_password=body.callback_password)
    callback = Login(body.callback_username, body.callback_password)
    return registration.Credentials.protect(parts.vault, login=Login(username, body.password), callback=callback)


def check_provider(parts: Parts, username: str, *, password: str | None, callback_password: str | None) -> None:
    """Raise `Invalid` if either password is new and too short. None stands for one that is not being changed."""
    database = parts.database
    stored = database.query(providers.password_hash, username)
    if password and _too_short(database, password) and not (stored and matches(stored, password)):
        raise _refusal("password")
    if callback_password and _too_short(database, callback_password):
        sealed = database.query(providers.sealed_callback_login, username)[1] if stored else None
        if not (sealed and parts.vault.unseal(sealed) == callback_password):
            raise _refusal("callback_password")


def _too_short(database: Database, password: str) -> bool:
    return len(password) < MIN_LENGTH and not database.clock.sandbox


def _refusal(field: str) -> Invalid:
    return Invalid(f"{field}: a new password needs at least {MIN_LENGTH} characters, unless the store is a sandbox")
