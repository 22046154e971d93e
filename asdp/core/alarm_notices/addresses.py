"""The addresses in ASDP_ALARM_URLS, and sending to one. This is the only module that sees a URL, or imports Apprise.

A URL holds secrets. So neither it, nor anything that Apprise says about it, may reach a log or an error message.
"""

import errno
import logging
import os
import re
import smtplib
import socket
import ssl
import sys
import threading
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING

from asdp.core.auth.crypto import SecretKey
from asdp.core.errors import Invalid
from asdp.core.monitoring.alarm_changes import AlarmChange, Change
from asdp.core.monitoring.alarms import Severity
from asdp.core.settings import Settings

if TYPE_CHECKING:
    from apprise import NotifyBase

_SEPARATOR = re.compile(r"[\s,]*\s[\s,]*|,(?=(?:\w+=)?\w+://)")
"""A comma alone separates two addresses only before a scheme, because a URL may list recipients."""
_ENTRY = re.compile(r"(?:(\w+)=)?(.*)")
_HTTP_STATUS = re.compile(r"\berror=([1-5]\d\d)\b")
_REPLY_WITHIN_S = 15
_LONGEST_BODY = 30_000

_sending = threading.local()


@dataclass(frozen=True, slots=True, kw_only=True)
class Address:
    position: int
    """Its place in the list, from 1. Logs and metrics call it by this."""
    least_severity: Severity
    url: str = field(repr=False)
    plugin: "NotifyBase" = field(repr=False)

    @property
    def service(self) -> str:
        return str(self.plugin.service_name)

    @property
    def room(self) -> int:
        """The most characters in a notice's body. The rest of the service's limit is for a title and escapes."""
        return max(min(self.plugin.body_maxlen, _LONGEST_BODY) * 3 // 4, 100)

    def key(self, secret_key: SecretKey) -> str:
        """Return the name that the database knows it by, which reveals nothing of the URL."""
        return f"alarm address {secret_key.sign('alarm address', self.url)[:16]}"

    def wants(self, change: AlarmChange) -> bool:
        if self.service == "Pager Duty" and change.change in (Change.DOWNGRADED, Change.CLOSED):
            return False  # Every notice there begins an incident.
        is_or_was_critical = change.severity == Severity.CRITICAL or change.change == Change.DOWNGRADED
        return is_or_was_critical or self.least_severity is Severity.WARNING

    def send(self, *, title: str, body: str, tone: str) -> str | None:
        """Send a notice as plain text, and return why that failed, or None. This blocks."""
        _sending.problem = "it could not be reached, or did not take the notice"
        try:
            sent = self.plugin.notify(body=body, title=title, notify_type=tone, body_format="text", overflow="split")
        except Exception as error:
            return f"Apprise raised {type(error).__name__}"
        return None if sent else str(_sending.problem)


def parse_addresses(settings: Settings) -> list[Address]:
    """Return the addresses. Raise `Invalid`, giving its position, for one that cannot be used."""
    text = settings.alarm_urls.get_secret_value() if settings.alarm_urls else ""
    addresses: list[Address] = []
    for position, entry in enumerate(filter(None, _SEPARATOR.split(f" {text} ")), 1):
        severity, url = _ENTRY.findall(entry)[0]
        which = f"ASDP_ALARM_URLS: address {position}"
        if severity not in ("", *Severity):
            raise Invalid(f"{which} may have only warning= or critical= before its URL")
        if same := [other.position for other in addresses if other.url == url]:
            raise Invalid(f"{which} is the same as address {same[0]}")
        if (plugin := _load(url)) is None:
            webhook = ". A webhook begins with json:// or jsons://" * url.lower().startswith("http")
            raise Invalid(f"{which} is not a URL that Apprise can use: see https://appriseit.com/services/{webhook}")
        least_severity = Severity(severity or Severity.CRITICAL)
        addresses.append(Address(position=position, least_severity=least_severity, url=url, plugin=plugin))
    return addresses


def _load(url: str) -> "NotifyBase | None":
    _divert_logs()
    from apprise import Apprise, AppriseAsset

    asset = AppriseAsset(app_id="asdp", app_desc="asdp", app_url="", image_url_mask="", image_url_logo="")
    try:
        plugin = Apprise.instantiate(url, asset=asset)
    except Exception:
        return None
    if plugin is not None and "rto=" not in url:  # After Apprise's own 4 s, a slow receiver would get endless repeats.
        plugin.socket_read_timeout = _REPLY_WITHIN_S
    return plugin


class _ProblemReader(logging.Handler):
    """Discards each record, except for any HTTP status in it, or the cause of the error that it is about."""

    def emit(self, record: logging.LogRecord) -> None:
        if status := _HTTP_STATUS.search(record.getMessage()):
            _sending.problem = f"it answered {status[1]}"
        elif cause := _cause(sys.exception()):
            _sending.problem = cause


def _cause(error: BaseException | None) -> str | None:
    """Return why a call failed, from its errors' types and numbers. Their text may hold the URL."""
    match error:
        case None:
            return None
        case smtplib.SMTPResponseException():
            return f"it answered {error.smtp_code}"
        case smtplib.SMTPRecipientsRefused():
            return "it refused the recipients"
        case ssl.SSLError():
            return "its certificate is not trusted" if isinstance(error, ssl.SSLCertVerificationError) else "TLS failed"
        case socket.gaierror():
            return "its host name is not known"
        case TimeoutError():
            return "it did not answer in time"
        case OSError(errno=int(number)) if number in errno.errorcode:
            return os.strerror(number).lower()
    return _cause(error.__cause__ or error.__context__)


@cache
def _divert_logs() -> None:
    for name in ("apprise", "urllib3"):  # Both put URLs in their warnings.
        logger = logging.getLogger(name)
        logger.addHandler(_ProblemReader())
        logger.setLevel(logging.WARNING)
        logger.propagate = False
