"""Who may do what."""

from dataclasses import dataclass
from enum import StrEnum


class Role(StrEnum):
    VIEWER = "viewer"
    OPERATOR = "operator"
    SUPPORT = "support"
    SETTLEMENT = "settlement"
    ADMIN = "admin"
    PROVIDER = "provider"


STAFF = tuple(role for role in Role if role is not Role.PROVIDER)
"""Those who see every provider's data."""


@dataclass(frozen=True, slots=True)
class Actor:
    name: str
    role: Role
    party: str | None = None
    """With the role provider, whose data it is confined to."""

    def has_any(self, roles: tuple[Role, ...]) -> bool:
        return self.role is Role.ADMIN or self.role in roles
