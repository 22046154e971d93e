"""Settings, from ASDP_… environment variables."""

import os
import re
from decimal import Decimal
from difflib import get_close_matches
from ipaddress import IPv4Address
from pathlib import Path
from typing import Annotated, Any, Literal

from platformdirs import user_data_path
from pydantic import Field, HttpUrl, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from asdp.core.errors import Invalid, validation_message

ConfirmWithin = Annotated[int, Field(ge=1, le=120)]
Share = Annotated[Decimal, Field(ge=0, le=1, decimal_places=6)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="ASDP_", env_ignore_empty=True, frozen=True)

    data_dir: Path = Field(
        default_factory=lambda: user_data_path("asdp", appauthor=False),
        description="The folder for the SQLite store and `secret.key`. On Linux the default is `~/.local/share/asdp`.",
    )
    database_url: SecretStr | None = Field(
        default=None, description="Use PostgreSQL in place of SQLite: `postgresql://user:password@host/database`."
    )
    redis_url: SecretStr | None = Field(
        default=None, description="Redis, for several nodes: `redis://:password@host:6379/0`, or `rediss://` for TLS."
    )
    secret_key: SecretStr | None = Field(
        default=None,
        min_length=32,
        description="Encrypts callback passwords. By default it is the file `secret.key`, made at the first start.",
    )
    public_url: HttpUrl | None = Field(
        default=None,
        description="The address that callers use, for WSDLs and links. A proxy must strip its path. "
        "By default it comes from the `Host` and `X-Forwarded-*` headers.",
    )
    trusted_proxies: str = Field(
        default="", description="The addresses or networks whose `X-Forwarded-For` is trusted, separated by commas."
    )
    wsdl_dir: Path | None = Field(
        default=None, description="A folder of your own WSDLs, in place of the built-in ones."
    )
    log_format: Literal["json", "text"] | None = Field(
        default=None, description="By default, logs are text on a terminal and JSON elsewhere."
    )
    alarm_urls: SecretStr | None = Field(
        default=None,
        description="Apprise URLs, separated by spaces, that critical alarms are sent to. "
        "Put `warning=` before a URL to send it warnings too.",
    )
    callback_ca_file: Path | None = Field(
        default=None, description="A private certificate authority to trust for callbacks, besides the system's."
    )
    callback_allow: str = Field(
        default="",
        description="The hosts and networks that callbacks may go to, such as `*.provider.example, 10.20.0.0/16`. "
        "By default, any but link-local addresses.",
    )
    allow_plain_callbacks: bool = Field(
        default=False,
        description="Let a live store accept `http://` callback URLs beyond loopback, for a private network. "
        "Imports use the value that the platform was last started with.",
    )
    allow_plain_ftp: bool = Field(
        default=False, description="Let a live store serve FTP without TLS beyond loopback, for a private network."
    )
    insights_open: bool = Field(
        default=False, description="Let a live store serve the Insights API to anyone, with no token."
    )
    keep_readings_days: int | None = Field(
        default=None, ge=7, le=36_500, description="Delete real-time readings after this many days. By default, never."
    )
    keep_messages_days: int | None = Field(
        default=None,
        ge=7,
        le=36_500,
        description="Delete entries in the message log after this many days. By default, never.",
    )
    # The database holds the five payment settings. A variable that is not set leaves its setting as it is.
    deduct_lost_heartbeat: bool | None = Field(
        default=None, description="Payment setting: whether time with no heartbeat loses its availability payment."
    )
    confirm_within_s: ConfirmWithin | None = Field(
        default=None, description="Payment setting: the seconds within which a confirmation counts as in time."
    )
    at_power_share: Share | None = Field(
        default=None,
        description="Payment setting: the share of its MW that a unit must reach within its response time.",
    )
    delivered_share: Share | None = Field(
        default=None, description="Payment setting: the share of the instructed energy that a dispatch must deliver."
    )
    down_share: Share | None = Field(
        default=None, description="Payment setting: the share of its MW that a unit must fall to within its cease time."
    )
    edt_cert_file: Path | None = Field(
        default=None, description="A PEM certificate chain for the FTP server. With it, FTP clients must use TLS."
    )
    edt_key_file: Path | None = Field(
        default=None, description="The FTP certificate's key, unless it is in the same file."
    )
    edt_passive_ports: str = Field(
        default="", description="FTP's data ports, such as `50000-50299`. By default, any port."
    )
    edt_public_address: IPv4Address | None = Field(
        default=None,
        description="The address that FTP gives for passive mode. By default, the one that the client called.",
    )
    edt_files_a_minute: int = Field(
        default=60, ge=1, le=1_000_000, description="The rate limit on a trading agent's files."
    )
    edt_lock_after_min: int = Field(
        default=5,
        ge=1,
        le=1440,
        description="Lock a trading agent out once it has exceeded the rate limit for this long.",
    )

    @field_validator("edt_passive_ports")
    @classmethod
    def _validate_ports(cls, text: str) -> str:
        _parse_ports(text)
        return text

    @property
    def edt_passive_range(self) -> range | None:
        return _parse_ports(self.edt_passive_ports)

    @classmethod
    def from_environment(cls, **overrides: Any) -> "Settings":
        """Read the settings. Raise `Invalid`, naming each variable that is wrong."""
        try:
            return cls(**overrides)
        except ValidationError as invalid:
            causes = (f"ASDP_{str(error['loc'][0]).upper()}: {validation_message(error)}" for error in invalid.errors())
            raise Invalid("; ".join(causes).replace(" items, not", " characters, not")) from None

    @classmethod
    def misspelt(cls) -> dict[str, str]:
        """Return the environment variables that are nearly settings, each with the setting that it resembles."""
        known = [f"ASDP_{name.upper()}" for name in cls.model_fields]
        alike = {name: get_close_matches(name, known, 1, 0.88) for name in os.environ if name.upper() not in known}
        return {name: like[0] for name, like in alike.items() if like}

    @classmethod
    def scratch(cls, folder: Path) -> "Settings":
        """Return settings for an SQLite database in `folder`, whatever the environment says."""
        unset = dict.fromkeys(
            ("database_url", "redis_url", "secret_key", "public_url", "callback_ca_file", "alarm_urls")
        )
        for_ever = dict.fromkeys(("keep_readings_days", "keep_messages_days"))
        return cls.from_environment(data_dir=folder, trusted_proxies="", callback_allow="", **unset, **for_ever)


def _parse_ports(text: str) -> range | None:
    if not text:
        return None
    match = re.fullmatch(r"\s*(\d{4,5})\s*-\s*(\d{4,5})\s*", text)
    if not match or not 1024 <= int(match[1]) <= int(match[2]) <= 65535:
        raise ValueError("give the first port and the last, from 1024 to 65535, as in 50000-50099")
    return range(int(match[1]), int(match[2]) + 1)
