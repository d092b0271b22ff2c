"""Importing a work list. The body is the CSV or xlsx file itself."""

from contextlib import nullcontext
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request
from pydantic import Field

from device_service.api import admissions
from device_service.api.access import Screener
from device_service.api.service import Serving
from device_service.reports.apart import run_apart
from device_service.worklists.importing import (
    ImportSummary,
    import_work_list,
    preview_or_ask,
    preview_work_list,
)
from device_service.worklists.reading import ReadingOptions
from device_service.worklists.sheets import LIMIT_BYTES

router = APIRouter(prefix="/worklists", tags=["work lists"])
router.include_router(admissions.router)

_SHORT_LIST_BYTES = 200_000
_BINARY = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_FILE_BODY = {"requestBody": {"required": True, "content": _BINARY}}


class PreviewOptions(ReadingOptions):
    ask: bool = Field(
        default=False, description="Where the list is ambiguous, answer with a `question`."
    )


class ImportOptions(ReadingOptions):
    skip_errors: bool = False


async def _file(request: Request, _: Screener) -> bytes:
    """Read only once the caller is known."""
    return await request.body()


File = Annotated[bytes, Depends(_file)]


@router.post("/preview", max_body_size=LIMIT_BYTES, openapi_extra=_FILE_BODY)
def preview_list(
    service: Serving, actor: Screener, file: File, options: Annotated[PreviewOptions, Query()]
) -> ImportSummary:
    """What importing would do, with each row's error. It changes nothing."""
    reading = ReadingOptions.model_validate(dict(options))
    preview = preview_or_ask if options.ask else preview_work_list
    summary = run_apart(preview, service.records, file, reading)
    service.audit(actor, "patients.preview_import")
    return summary


@router.post("/import", max_body_size=LIMIT_BYTES, openapi_extra=_FILE_BODY)
def import_list(
    service: Serving, actor: Screener, file: File, options: Annotated[ImportOptions, Query()]
) -> ImportSummary:
    """All rows or, if any has an error, none. With `skip_errors`, the good rows.

    A file over 200 kB is refused during a test, and no test starts until it is in.
    """
    reading = ReadingOptions.model_validate(dict(options))
    # A long list holds the database for longer than a test could wait to file its result.
    is_long = len(file) > _SHORT_LIST_BYTES
    with service.station.claim("importing a work list") if is_long else nullcontext():
        return run_apart(
            import_work_list, service.records, file, reading, actor.name, options.skip_errors
        )
