"""What a run is told about the provider, and the windows and contracts that let it start at any hour."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from decimal import Decimal
from urllib.parse import urlsplit

from asdp.core.auth.login import Login
from asdp.core.errors import Invalid
from asdp.core.web.network import parse_http_url
from asdp.stor.endpoints.catalogue import ServiceCatalogue
from asdp.stor.rules.calendar import Calendar, Window, WindowKind
from asdp.stor.rules.contract import Contract, Dynamics
from asdp.stor.rules.messages import TO_PROVIDER, Message
from asdp.stor.rules.provider_side import placeholder_contract
from asdp.time.days import OperationalDay
from asdp.time.span import HOUR, SECOND

CALLBACKS = tuple(kind.service for kind in TO_PROVIDER)

_ANY_SERVICE = "{service}"
PREQUALIFIED_MW = Decimal(10_000)
_TERM_DAYS = 400
_LONGEST_USUAL_RUN = HOUR


@dataclass(frozen=True, kw_only=True)
class RunPlan:
    endpoints: Mapping[str, str]
    """The provider's URL for each service."""
    contracts: tuple[str, ...]
    """The only contracts that may be dispatched."""
    login: Login
    callback_login: Login
    services: ServiceCatalogue
    mnzt: timedelta
    recovery: timedelta
    response_time: timedelta
    cease_time: timedelta
    start_timeout: timedelta
    """How long the provider has to start and declare, and to file a day that has ended."""
    clock_offset: timedelta = timedelta(0)
    """How far the run's clock is ahead of the real one."""

    @property
    def dynamics(self) -> Dynamics:
        """The unit's times, with ramps so steep that they never lengthen them."""
        return Dynamics(
            response_time_min=_minutes(self.response_time),
            cease_time_min=_minutes(self.cease_time),
            recovery_min=_minutes(self.recovery),
            mnzt_min=_minutes(self.mnzt),
            ramp_up_mw_per_min=PREQUALIFIED_MW * 60,
            ramp_down_mw_per_min=PREQUALIFIED_MW * 60,
        )


def _minutes(length: timedelta) -> Decimal:
    return Decimal(length // SECOND) / 60


def parse_endpoints(given: Iterable[str]) -> dict[str, str]:
    """Return each service's URL. An option is `Service=URL`, or a URL for the rest that may hold `{service}`."""
    urls: dict[str, str] = {}
    for option in given:
        name, named, url = option.partition("=")
        if not named or not name.isalpha():
            name, url = "", option
        elif name not in CALLBACKS:
            raise Invalid(f"--endpoint names {name}, and a provider hosts {', '.join(CALLBACKS)}")
        if urls.setdefault(name, _validate_url(url)) != url:
            raise Invalid(f"--endpoint gives two URLs for {name or 'every service'}: write each as Service=URL")
    if "" not in urls and (missing := [name for name in CALLBACKS if name not in urls]):
        raise Invalid(f"--endpoint gives no URL for {', '.join(missing)}")
    return {name: (urls.get(name) or urls[""]).replace(_ANY_SERVICE, name) for name in CALLBACKS}


def host_and_port(url: str) -> tuple[str, int]:
    parts = urlsplit(url)
    return parts.hostname or "", parts.port or (443 if parts.scheme == "https" else 80)


def without_query(url: str) -> str:
    """Return a URL that is safe to show. Its query may hold a key."""
    base, query, _ = url.partition("?")
    return f"{base}?…" if query else base


def _validate_url(url: str) -> str:
    if not (parts := parse_http_url(url)):
        raise Invalid("--endpoint takes a URL such as http://127.0.0.1:9000, or Service=URL")
    if "@" in parts.netloc:
        raise Invalid("an endpoint may not hold a login: the callback login goes in the SOAP header")
    return url


@dataclass(frozen=True)
class OpenCalendar(Calendar):
    """The built-in windows, but each is firm and its gates stay open until it ends."""

    def windows(self, day: OperationalDay) -> tuple[Window, ...]:
        firm = (replace(window, kind=WindowKind.FIRM) for window in super().windows(day))
        return tuple(replace(window, mw_gate=window.end, price_gate=window.end) for window in firm)


CALENDAR = OpenCalendar()


def windows_to_declare(now: datetime) -> list[Window]:
    return list(dict.fromkeys(CALENDAR.window_at(moment) for moment in (now, now + _LONGEST_USUAL_RUN)))


def contract_for(message: Message, now: datetime) -> Contract:
    """Return the contract that a message is validated against: in term, and with room for any MW."""
    first, last = (OperationalDay.containing(now) + days for days in (-_TERM_DAYS, _TERM_DAYS))
    return placeholder_contract(message, start_date=first.date, end_date=last.date, prequalified_mw=PREQUALIFIED_MW)
