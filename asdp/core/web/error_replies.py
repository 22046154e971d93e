"""Turn errors into HTTP replies, as application/problem+json (RFC 9457).

When the platform is at fault, the reply and its line in the log share a reference.
"""

import secrets
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any, NamedTuple, TypeVar

import structlog
from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel, ValidationError
from starlette.exceptions import HTTPException

from asdp.core.errors import Busy, Problem, Refused, Unavailable, validation_message
from asdp.core.monitoring import metrics
from asdp.core.web.rate_limit import RateLimiter

ModelT = TypeVar("ModelT", bound=BaseModel)

_log = structlog.get_logger()
_log_limit = RateLimiter("failed requests", per_minute=120)

MEDIA_TYPE = "application/problem+json"
_UNREADABLE_JSON: dict[type, str] = {
    RecursionError: "the body is nested too deeply",
    UnicodeDecodeError: "the body is not UTF-8",
    ValueError: "the body has a number with too many digits",
}
"""What the JSON parser raises for faults other than syntax. FastAPI's own reply to them names no cause."""


class LoggedFailure(NamedTuple):
    why: str
    reference: str | None
    """Identifies the line in the log. None if the rate limit on logging has been reached."""


def new_reference() -> str:
    return secrets.token_hex(6)


def log_failure(error: Exception, **context: object) -> LoggedFailure:
    """Count and log a request that the platform has failed, and return what to tell the caller."""
    cause = "error"
    if isinstance(error, Busy):
        cause = "store" if isinstance(error, Unavailable) else "overload"
    metrics.TURNED_AWAY.labels(cause).inc()
    reference = new_reference() if _log_limit.allow(cause) else None
    if isinstance(error, Busy):
        if reference:
            _log.warning("a request was turned away", reference=reference, why=str(error), **context)
        return LoggedFailure(str(error), reference)
    if reference:
        _log.error("a request failed", reference=reference, exc_info=error, **context)
    return LoggedFailure("the platform failed, and its log says why", reference)


def report_failure(error: Exception, **context: object) -> str:
    """Log a failure, and return one sentence for the caller that includes its reference."""
    why, reference = log_failure(error, **context)
    return f"{why} (reference {reference})" if reference else why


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
        return error.status_code, _UNREADABLE_JSON.get(type(error.__cause__), error.detail)
    if isinstance(error, Problem) and not isinstance(error, Busy):
        return error.status, str(error)
    return error.status if isinstance(error, Busy) else 500, report_failure(error, path=path)


def install_error_handlers(app: FastAPI) -> None:
    @app.exception_handler(Exception)
    @app.exception_handler(HTTPException)
    @app.exception_handler(Problem)
    async def failed(request: Request, error: Exception) -> JSONResponse:
        status, detail = explain_error(error, path=request.scope["path"])
        headers = error.headers if isinstance(error, HTTPException) else None
        if isinstance(error, Busy):
            headers = {"Retry-After": "1"}
        reasons = error.reasons if isinstance(error, Refused) else None
        return _problem_response(status, detail, reasons=reasons, headers=headers)

    @app.exception_handler(RequestValidationError)
    async def invalid(_: Request, error: RequestValidationError) -> JSONResponse:
        return _problem_response(422, "; ".join(map(_describe_invalid, error.errors()[:20])))


def validate_body(model: type[ModelT], given: object) -> ModelT:
    """Validate a `SkipValidation` body in its route's thread. FastAPI would do a large one on the event loop."""
    try:
        return model.model_validate(given, from_attributes=True)
    except ValidationError as error:
        raise RequestValidationError([cause | {"loc": ("body", *cause["loc"])} for cause in error.errors()]) from None


def _describe_invalid(error: Mapping[str, Any]) -> str:
    """Return a validation error as text. It never quotes the input, which may be a password."""
    if error["type"] == "json_invalid":
        return f"the body is not JSON: {error['ctx']['error']} at character {error['loc'][1]}"
    where = ".".join(map(str, error["loc"][1:])) or error["loc"][0]
    why = "it must be a JSON object" if error["type"] == "model_attributes_type" else validation_message(error)
    return f"{where[:100].encode(errors='replace').decode()}: {why}"


def _problem_response(
    status: int, detail: str, *, reasons: list[str] | None = None, headers: Mapping[str, str] | None = None
) -> JSONResponse:
    body = ProblemDetails(title=HTTPStatus(status).phrase, status=status, detail=detail, reasons=reasons)
    return JSONResponse(body.model_dump(exclude_none=True), status, headers, MEDIA_TYPE)
