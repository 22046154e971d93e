"""Who may do what."""

from dataclasses import dataclass
from enum import StrEnum


class Role(StrEnum):
    VIEWER = "viewer"
    OPERATOR = "operator"
    SUPPORT = "support"
    SETTLEMENT = "settlement"
    ADMIN = "admin"


@dataclass(frozen=True, slots=True)
class Actor:
    name: str
    role: Role

    def has_any(self, roles: tuple[Role, ...]) -> bool:
        return self.role is Role.ADMIN or self.role in roles
