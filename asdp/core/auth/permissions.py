"""Permissions: the roles, who is acting, and the kinds of actor that the audit trail tells apart.

Each route names the roles that may use it, with a parameter such as `actor: Operator` from `web/dependencies.py`.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import Final, Literal

from asdp.core.errors import Forbidden, Invalid

ACTOR = "asdp.actor"
"""A key in a request's scope: the caller's `Actor`, None, or the `Unavailable` that prevented the lookup."""


class Role(StrEnum):
    VIEWER = "viewer"
    OPERATOR = "operator"
    SUPPORT = "support"
    SETTLEMENT = "settlement"
    ADMIN = "admin"
    PROVIDER = "provider"


STAFF = tuple(role for role in Role if role is not Role.PROVIDER)
"""The roles that see every provider's data."""

AGENT: Final = "agent"
"""The role of a trading agent that has signed in to the console. It is no `Role`, so no user or token can have it."""
AnyRole = Role | Literal["agent"]
AGENT_PREFIX = "agent/"
"""Goes before an agent's name where a user's or a provider's could stand. Their names cannot have a slash."""


@dataclass(frozen=True, slots=True)
class Actor:
    """A signed-in user or trading agent, or the holder of an API token."""

    name: str
    role: AnyRole
    party: str | None = None
    """With the role provider, the provider whose data it may see. Only staff have none."""

    @classmethod
    def of_agent(cls, name: str) -> "Actor":
        return cls(f"agent:{name}", AGENT, AGENT_PREFIX + name)

    @property
    def agent(self) -> str | None:
        """The actor's name in the register, if it is a trading agent."""
        return str(self.party).removeprefix(AGENT_PREFIX) if self.role == AGENT else None

    def has_any(self, roles: tuple[AnyRole, ...]) -> bool:
        """Return True if the actor has one of these roles, or is an admin."""
        return self.role is Role.ADMIN or self.role in roles

    def require(self, *roles: AnyRole) -> None:
        """Raise `Forbidden` unless the actor has one of these roles, or is an admin."""
        if self.has_any(roles):
            return
        if roles == STAFF:  # This check comes before a route's own, which may allow fewer.
            raise Forbidden(f"this is only for the system operator's staff, and not for the role {self.role}")
        raise Forbidden(f"this needs the role {' or '.join(dict.fromkeys((*roles, Role.ADMIN)))}, not {self.role}")

    def visible_provider(self, provider: str | None) -> str | None:
        """Return the provider whose data to show when the actor asks for `provider`. None means all of them."""
        if self.party and provider not in (None, self.party):
            raise Forbidden(f"this login has only the data of {self.party}")
        return self.party or provider


def require_party(role: Role, party: str | None) -> None:
    """Raise `Invalid` unless a provider is named for the role provider, and for no other role."""
    if (role is Role.PROVIDER) != (party is not None):
        raise Invalid("the role provider belongs to one provider, and no other role does")


class ActorKind(StrEnum):
    """A user and a token may have the same name, so the audit trail records the kind too."""

    USER = "user"
    TOKEN = "token"
    AGENT = "agent"
    COMMAND = "command"
    PLATFORM = "platform"


class UserName(str):
    """The name of a console user who is signed in. Use cases pass it on as they would any other name."""

    __slots__ = ()


class TokenName(str):
    """The name of an API token that has been accepted."""

    __slots__ = ()


def kind_of_actor(actor: str) -> ActorKind:
    """Return the kind of actor that has this name. Only the platform's own code passes a plain string."""
    if isinstance(actor, UserName):
        return ActorKind.USER
    if isinstance(actor, TokenName):
        return ActorKind.TOKEN
    return {"agent": ActorKind.AGENT, "shell": ActorKind.COMMAND}.get(actor.partition(":")[0], ActorKind.PLATFORM)
