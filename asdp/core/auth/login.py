"""A username and its password."""

from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class Login:
    username: str
    password: str = field(repr=False)
