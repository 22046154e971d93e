"""Every refusal as application/problem+json (RFC 9457)."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from asdp.core.errors import Busy, Problem
from asdp.core.web import incidents

MEDIA_TYPE = "application/problem+json"


class ProblemDetails(BaseModel):
    title: str
    status: int
    detail: str
    reasons: list[str] | None = None


DOCUMENTED: dict[int | str, dict[str, Any]] = {
    "4XX": {
        "description": (
            "401 bad token; 403 wrong role; 404; 409 a rule forbids it, with `reasons`; "
            "412 `If-Match` is stale; 422 bad input"
        ),
        "content": {MEDIA_TYPE: {"schema": ProblemDetails.model_json_schema()}},
    }
}


def install(app: FastAPI) -> None:
    @app.exception_handler(Problem)
    async def refused(request: Request, error: Problem) -> JSONResponse:
        if isinstance(error, Busy):
            return _problem(503, incidents.report(error, path=request.scope["path"]), headers={"Retry-After": "1"})
        return _problem(error.status, str(error), reasons=getattr(error, "reasons", None))

    @app.exception_handler(HTTPException)
    async def http(_: Request, error: HTTPException) -> JSONResponse:
        return _problem(error.status_code, error.detail, headers=error.headers)

    @app.exception_handler(RequestValidationError)
    async def invalid(_: Request, error: RequestValidationError) -> JSONResponse:
        return _problem(422, "; ".join(map(_cause, error.errors()[:20])))

    @app.exception_handler(Exception)
    async def broken(request: Request, error: Exception) -> JSONResponse:
        return _problem(500, incidents.report(error, path=request.scope["path"]))


def _cause(error: Mapping[str, Any]) -> str:
    """Never the input itself, which may be a password."""
    if error["type"] == "json_invalid":
        return f"the body is not JSON: {error['ctx']['error']} at character {error['loc'][1]}"
    where = ".".join(map(str, error["loc"][1:])) or error["loc"][0]
    why = "it must be a JSON object" if error["type"] == "model_attributes_type" else error["msg"]
    return f"{where[:100].encode(errors='replace').decode()}: {why.removeprefix('Value error, ')}"


def _problem(
    status: int, detail: str, *, reasons: list[str] | None = None, headers: Mapping[str, str] | None = None
) -> JSONResponse:
    body = ProblemDetails(title=HTTPStatus(status).phrase, status=status, detail=detail, reasons=reasons)
    return JSONResponse(body.model_dump(exclude_none=True), status, headers, MEDIA_TYPE)
