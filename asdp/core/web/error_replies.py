"""Errors."""

import secrets
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any, NamedTuple

import structlog
from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from asdp.core.errors import Busy, Problem, Unavailable, validation_message
from asdp.core.monitoring import metrics
from asdp.core.web.rate_limit import RateLimiter

_log = structlog.get_logger()
_lines = RateLimiter("failed requests", per_minute=120)


class LoggedFailure(NamedTuple):
    why: str
    reference: str | None
    """None if it was one too many to log."""


def new_reference() -> str:
    return secrets.token_hex(6)


def log_failure(error: Exception, **context: object) -> LoggedFailure:
    cause = "store" if isinstance(error, Unavailable) else "overload" if isinstance(error, Busy) else "error"
    metrics.TURNED_AWAY.labels(cause).inc()
    reference = new_reference() if _lines.allow(cause) else None
    if isinstance(error, Busy):
        if reference:
            _log.warning("a request was turned away", reference=reference, why=str(error), **context)
        return LoggedFailure(str(error), reference)
    if reference:
        _log.error("a request failed", reference=reference, exc_info=error, **context)
    return LoggedFailure("the platform failed, and its log says why", reference)


def report_failure(error: Exception, **context: object) -> str:
    """As one sentence."""
    why, reference = log_failure(error, **context)
    return f"{why} (reference {reference})" if reference else why


MEDIA_TYPE = "application/problem+json"


class ProblemDetails(BaseModel):
    title: str
    status: int
    detail: str
    reasons: list[str] | None = None


ERROR_RESPONSES: dict[int | str, dict[str, Any]] = {
    "4XX": {
        "description": (
            "401 bad token; 403 wrong role; 404; 409 a rule forbids it, with `reasons`; "
            "412 `If-Match` is stale; 422 bad input"
        ),
        "content": {MEDIA_TYPE: {"schema": ProblemDetails.model_json_schema()}},
    }
}


def explain_error(error: Exception, *, path: str) -> tuple[int, str]:
    """Return the HTTP status and the sentence for an error. A failure of the platform's own is logged too."""
    if isinstance(error, HTTPException):
        return error.status_code, error.detail
    if isinstance(error, Problem) and not isinstance(error, Busy):
        return error.status, str(error)
    return error.status if isinstance(error, Busy) else 500, report_failure(error, path=path)


def install_error_handlers(app: FastAPI) -> None:
    @app.exception_handler(Problem)
    async def refused(request: Request, error: Problem) -> JSONResponse:
        if isinstance(error, Busy):
            return _problem(503, report_failure(error, path=request.scope["path"]), headers={"Retry-After": "1"})
        return _problem(error.status, str(error), reasons=getattr(error, "reasons", None))

    @app.exception_handler(HTTPException)
    async def http(_: Request, error: HTTPException) -> JSONResponse:
        return _problem(error.status_code, error.detail, headers=error.headers)

    @app.exception_handler(RequestValidationError)
    async def invalid(_: Request, error: RequestValidationError) -> JSONResponse:
        return _problem(422, "; ".join(map(_cause, error.errors()[:20])))

    @app.exception_handler(Exception)
    async def broken(request: Request, error: Exception) -> JSONResponse:
        return _problem(500, report_failure(error, path=request.scope["path"]))


def _cause(error: Mapping[str, Any]) -> str:
    """Never the input itself, which may be a password."""
    if error["type"] == "json_invalid":
        return f"the body is not JSON: {error['ctx']['error']} at character {error['loc'][1]}"
    where = ".".join(map(str, error["loc"][1:])) or error["loc"][0]
    why = "it must be a JSON object" if error["type"] == "model_attributes_type" else validation_message(error)
    return f"{where[:100].encode(errors='replace').decode()}: {why}"


def _problem(
    status: int, detail: str, *, reasons: list[str] | None = None, headers: Mapping[str, str] | None = None
) -> JSONResponse:
    body = ProblemDetails(title=HTTPStatus(status).phrase, status=status, detail=detail, reasons=reasons)
    return JSONResponse(body.model_dump(exclude_none=True), status, headers, MEDIA_TYPE)
