"""A request that the platform has failed. Its reply and its line in the log share a reference."""

import secrets
from typing import NamedTuple

import structlog

from asdp.core.errors import Busy, Unavailable
from asdp.core.monitoring import metrics
from asdp.core.web.allowance import Allowance

_log = structlog.get_logger()
_lines = Allowance("failed requests", each_minute=120)


class Incident(NamedTuple):
    why: str
    reference: str | None
    """None if it was one too many to log."""


def new_reference() -> str:
    return secrets.token_hex(6)


def note(error: Exception, **context: object) -> Incident:
    cause = "store" if isinstance(error, Unavailable) else "overload" if isinstance(error, Busy) else "error"
    metrics.TURNED_AWAY.labels(cause).inc()
    reference = new_reference() if _lines.spend(cause) else None
    if isinstance(error, Busy):
        if reference:
            _log.warning("a request was turned away", reference=reference, why=str(error), **context)
        return Incident(str(error), reference)
    if reference:
        _log.error("a request failed", reference=reference, exc_info=error, **context)
    return Incident("the platform failed, and its log says why", reference)


def report(error: Exception, **context: object) -> str:
    """As one sentence."""
    why, reference = note(error, **context)
    return f"{why} (reference {reference})" if reference else why
