"""The kinds of actor that the audit trail tells apart. A user and a token may have the same name."""

from enum import StrEnum


class ActorKind(StrEnum):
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


def kind_of(actor: str) -> ActorKind:
    """Return the kind of actor that has this name. Only the platform's own code passes a plain string."""
    if isinstance(actor, UserName):
        return ActorKind.USER
    if isinstance(actor, TokenName):
        return ActorKind.TOKEN
    return {"agent": ActorKind.AGENT, "shell": ActorKind.COMMAND}.get(actor.partition(":")[0], ActorKind.PLATFORM)
