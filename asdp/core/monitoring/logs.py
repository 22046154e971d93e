"""Set up the process's log, on standard error. Values are quoted, and tracebacks show no variables."""

import logging
import sys
from contextlib import suppress
from typing import Literal

import structlog


class _StderrLogger:
    def write(self, line: str) -> None:
        with suppress(OSError, ValueError):  # A log on a full disk must not fail the work that it reports.
            sys.stderr.write(line + "\n")
            sys.stderr.flush()

    debug = info = warning = error = critical = write


def _drop_alarms(_logger: object, _level: str, entry: structlog.typing.EventDict) -> structlog.typing.EventDict:
    if "alarm" in entry:
        raise structlog.DropEvent
    return entry


def configure(form: Literal["json", "text"] = "text", *, alarms: bool = True) -> None:
    """Set up the log. A command leaves out `alarms` while its platform is only playing through the past."""
    shared: list[structlog.typing.Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", utc=True),
    ]
    renderer: structlog.typing.Processor
    if form == "json":
        shared.append(structlog.processors.format_exc_info)
        renderer = structlog.processors.JSONRenderer()
    else:
        renderer = structlog.dev.ConsoleRenderer(
            colors=False, repr_native_str=True, exception_formatter=structlog.dev.plain_traceback
        )
    structlog.configure([*([] if alarms else [_drop_alarms]), *shared, renderer], logger_factory=_StderrLogger)
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(structlog.stdlib.ProcessorFormatter(processor=renderer, foreign_pre_chain=shared))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    for name in ("psycopg", "sqlalchemy.pool"):  # They report tidying up after a failure that is reported already.
        logging.getLogger(name).setLevel(logging.CRITICAL)
