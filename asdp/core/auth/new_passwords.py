"""Validate and hash a password that has just been entered. Hashing is slow, so call these outside a transaction.

A password that is entered again unchanged is not new. So a short one from an earlier release keeps working when the
rest of its record is changed, and it is not audited as a change.
"""

from asdp.core.auth import suspensions, users
from asdp.core.auth.crypto import hash_password, verify_password
from asdp.core.auth.login import Login
from asdp.core.auth.suspensions import LoginKind
from asdp.core.db.database import Database
from asdp.core.errors import Invalid

MIN_LENGTH = 12
"""The shortest new password, unless the database has been served as a sandbox."""


def hash_user_password(database: Database, password: str) -> str:
    """Return the hash of a console user's new password."""
    require_long_enough(database, password)
    return users.validate_and_hash(password)


def hash_login_password(database: Database, kind: LoginKind, login: Login, stored: str | None) -> str:
    """Return the hash to store. A login that a restore has suspended always gets a new one, which lets it work."""
    if stored and verify_password(stored, login.password):
        if (login.username, stored) not in database.query(suspensions.list_suspended, kind):
            return stored
    else:
        require_long_enough(database, login.password)
    return hash_password(login.password)


def require_long_enough(database: Database, password: str, *, field: str = "password") -> None:
    if len(password) < MIN_LENGTH and not database.clock.sandbox:
        raise Invalid(f"{field}: a new password needs at least {MIN_LENGTH} characters, unless the store is a sandbox")
