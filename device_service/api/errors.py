"""Every refusal as `{"detail": one line, "code": a word that clients can act on}`."""

import logging
import re
from collections.abc import Mapping
from contextlib import suppress
from http import HTTPStatus

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import Field
from starlette.exceptions import HTTPException

from device_service.clinic.disk import spend_reserve
from device_service.records.database import StorageError
from device_service.records.terms import Conflict, NotFound
from protocols.figures import Frozen
from protocols.terms import WavefiveError

_log = logging.getLogger(__name__)


class Problem(Frozen):
    detail: str = Field(description="The cause and the remedy, in English.")
    code: str
    field: str | None = Field(default=None, description="The input at fault, where one is.")


class Denied(WavefiveError):
    """The caller may not do this."""

    def __init__(
        self, status: int, code: str, message: str, headers: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(message)
        self.status, self.code, self.headers = status, code, headers


def problem(
    status: int,
    code: str,
    detail: str,
    *,
    field: str | None = None,
    headers: Mapping[str, str] | None = None,
) -> JSONResponse:
    line = " ".join(detail.encode(errors="replace").decode().split())[:1000]
    return JSONResponse({"detail": line, "code": code, "field": field}, status, headers)


def add_error_handlers(app: FastAPI) -> None:
    for kind in (WavefiveError, OSError, RequestValidationError, HTTPException, Exception):
        app.add_exception_handler(kind, _answer)


async def _answer(request: Request, error: Exception) -> JSONResponse:
    if isinstance(error, Denied):
        return problem(error.status, error.code, str(error), headers=error.headers)
    if isinstance(error, StorageError | OSError):
        return _storage_problem(request, error)
    if isinstance(error, NotFound | Conflict):
        code = re.sub(r"(?<!^)(?=[A-Z])", "_", type(error).__name__).lower()
        return problem(404 if isinstance(error, NotFound) else 409, code, str(error))
    if isinstance(error, WavefiveError):
        return problem(422, "refused", str(error))
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        parts = [str(part) for part in first["loc"][1:] if first["type"] != "json_invalid"]
        field = ".".join(parts).encode(errors="replace").decode()[:200]
        message = first["msg"].removeprefix("Value error, ")
        return problem(422, "invalid", f"{field or 'The request'}: {message}.", field=field or None)
    if isinstance(error, HTTPException):
        status = HTTPStatus(error.status_code)
        code = "too_large" if status == 413 else status.name.lower()
        return problem(status, code, str(error.detail), headers=error.headers)
    return problem(500, "fault", "The software failed. Try again, and report this if it recurs.")


def _storage_problem(request: Request, error: StorageError | OSError) -> JSONResponse:
    with suppress(OSError):  # On a full disk, this lets an admin log in and make room.
        spend_reserve(request.app.state.service.records)
    cause = str(error)
    if isinstance(error, OSError):
        cause = f"A file could not be used: {error.strerror}. Check the disk and its free space."
    _log.error("%s", cause)
    return problem(503, "storage", cause)
