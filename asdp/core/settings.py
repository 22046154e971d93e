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

from asdp.core.errors import Invalid

ConfirmWithin = Annotated[int, Field(ge=1, le=120)]
Share = Annotated[Decimal, Field(ge=0, le=1, decimal_places=6)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="ASDP_", env_ignore_empty=True, frozen=True)

    data_dir: Path = Field(default_factory=lambda: user_data_path("asdp", appauthor=False))
    database_url: SecretStr | None = None
    redis_url: SecretStr | None = None
    secret_key: SecretStr | None = Field(default=None, min_length=32)
    public_url: HttpUrl | None = None
    trusted_proxies: str = ""
    wsdl_dir: Path | None = None
    log_format: Literal["json", "text"] | None = None
    callback_ca_file: Path | None = None
    callback_allow: str = ""
    allow_plain_callbacks: bool = False
    allow_plain_ftp: bool = False
    keep_readings_days: int | None = Field(default=None, ge=7, le=36_500)
    keep_messages_days: int | None = Field(default=None, ge=7, le=36_500)
    # The store holds the five payment settings. A variable that is not set leaves its setting as it is.
    deduct_lost_heartbeat: bool | None = None
    confirm_within_s: ConfirmWithin | None = None
    at_power_share: Share | None = None
    delivered_share: Share | None = None
    down_share: Share | None = None
    edt_cert_file: Path | None = None
    edt_key_file: Path | None = None
    edt_passive_ports: str = ""
    edt_public_address: IPv4Address | None = None
    edt_files_a_minute: int = Field(default=60, ge=1, le=1_000_000)
    edt_lock_after_min: int = Field(default=5, ge=1, le=1440)

    @field_validator("edt_passive_ports")
    @classmethod
    def _ports_make_sense(cls, text: str) -> str:
        _ports(text)
        return text

    @property
    def edt_passive_range(self) -> range | None:
        return _ports(self.edt_passive_ports)

    @classmethod
    def from_environment(cls, **overrides: Any) -> "Settings":
        try:
            return cls(**overrides)
        except ValidationError as error:
            causes = (f"ASDP_{str(each['loc'][0]).upper()}: {each['msg']}" for each in error.errors())
            why = "; ".join(causes).replace("Value error, ", "")
            raise Invalid(why.replace("items after validation", "characters")) from None

    @classmethod
    def misspelt(cls) -> dict[str, str]:
        """Variables in the environment that are nearly settings, and the one that each is like."""
        known = [f"ASDP_{name.upper()}" for name in cls.model_fields]
        alike = {name: get_close_matches(name, known, 1, 0.88) for name in os.environ if name.upper() not in known}
        return {name: like[0] for name, like in alike.items() if like}

    @classmethod
    def scratch(cls, folder: Path) -> "Settings":
        """An embedded store in `folder`, whatever the environment says."""
        unset = dict.fromkeys(("database_url", "redis_url", "secret_key", "public_url", "callback_ca_file"))
        for_ever = dict.fromkeys(("keep_readings_days", "keep_messages_days"))
        return cls.from_environment(data_dir=folder, trusted_proxies="", callback_allow="", **unset, **for_ever)


def _ports(text: str) -> range | None:
    if not text:
        return None
    found = re.fullmatch(r"\s*(\d{4,5})\s*-\s*(\d{4,5})\s*", text)
    if not found or not 1024 <= int(found[1]) <= int(found[2]) <= 65535:
        raise ValueError("give the first port and the last, from 1024 to 65535, as in 50000-50099")
    return range(int(found[1]), int(found[2]) + 1)
