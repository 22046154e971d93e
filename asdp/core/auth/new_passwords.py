"""Check each new password that is entered, and protect it for storing. Hashing is slow, so it needs no transaction.

A store counts as live unless it has been served as a sandbox. A provider's or agent's password that is entered again
unchanged is not new, so one from an earlier release keeps working when the rest of its record is changed. It
also keeps its stored form, so that it is not audited as a change.
"""

from asdp.bm.register import repository as register_repository
from asdp.bm.register import service as register_service
from asdp.core.auth import suspensions, users
from asdp.core.auth.crypto import hash_password, verify_password
from asdp.core.auth.login import Login
from asdp.core.auth.suspensions import LoginKind
from asdp.core.db.database import Database
from asdp.core.errors import Invalid
from asdp.core.web.app_context import AppContext
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.contracts import service as contract_service
from asdp.stor.contracts.schemas import ProviderBody

MIN_LENGTH = 12
"""On a live store."""


def user_hash(database: Database, password: str) -> str:
    """Return the hash of a console user's new password."""
    if _too_short(database, password):
        raise _refusal("password")
    return users.validate_and_hash(password)


def agent_credentials(parts: AppContext, login: Login) -> register_service.AgentCredentials:
    stored = parts.database.query(register_repository.list_passwords).get(login.username)
    password_hash = _hash(parts.database, LoginKind.AGENT, login, stored.hash if stored else None)
    return register_service.AgentCredentials(login.username, password_hash, parts.secret_key.password_tag(login))


def provider_credentials(parts: AppContext, username: str, body: ProviderBody) -> contract_service.ProviderCredentials:
    return contract_service.ProviderCredentials(**provider_changes(parts, username, **dict(body)))


def provider_changes(
    parts: AppContext, username: str, *, password: str = "", callback_username: str = "", callback_password: str = ""
) -> dict[str, str]:
    """Return the fields of a provider's `Credentials` for whichever of these are given."""
    stored = parts.database.query(contract_repository.find_credentials, username) or {}
    changes = {"callback_username": callback_username} if callback_username else {}
    if password:
        login = Login(username, password)
        changes["password_hash"] = _hash(parts.database, LoginKind.PROVIDER, login, stored.get("password_hash"))
        changes["password_tag"] = parts.secret_key.password_tag(login)
    if callback_password:
        sealed = stored.get("callback_password_sealed")
        if not sealed or not parts.secret_key.decrypts_to(sealed, callback_password):
            if _too_short(parts.database, callback_password):
                raise _refusal("callback_password")
            sealed = parts.secret_key.encrypt(callback_password)
        changes["callback_password_sealed"] = sealed
    return changes


def _hash(database: Database, kind: LoginKind, login: Login, stored: str | None) -> str:
    """Return the hash to store. A login that a restore has suspended always gets a new one, which lets it work."""
    if stored and verify_password(stored, login.password):
        if (login.username, stored) not in database.query(suspensions.list_suspended, kind):
            return stored
    elif _too_short(database, login.password):
        raise _refusal("password")
    return hash_password(login.password)


def _too_short(database: Database, password: str) -> bool:
    return len(password) < MIN_LENGTH and not database.clock.sandbox


def _refusal(field: str) -> Invalid:
    return Invalid(f"{field}: a new password needs at least {MIN_LENGTH} characters, unless the store is a sandbox")
