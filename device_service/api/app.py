"""Puts the routers, the kiosk and the guard together."""

from collections.abc import Collection

from fastapi import FastAPI
from fastapi.staticfiles import StaticFiles
from starlette.types import ASGIApp, Receive, Scope, Send

from device_service.api import (
    accounts,
    audiogram,
    catalogue,
    commissioning,
    commissioning_calibration,
    device,
    exports,
    live,
    outbox,
    patients,
    programme,
    results,
    sessions,
    station,
    worklists,
)
from device_service.api.errors import Problem, add_error_handlers
from device_service.api.guard import Guard
from device_service.api.service import Service
from device_service.engine.stage import software_version

PREFIX = "/api/v1"
BODY_LIMIT_BYTES = 1_000_000

ROUTERS = (
    device.router,
    sessions.router,
    patients.router,
    programme.router,
    catalogue.router,
    station.router,
    live.router,
    results.router,
    audiogram.router,
    exports.router,
    worklists.router,
    outbox.router,
    accounts.router,
    commissioning.router,
    commissioning_calibration.router,
)


def build_api() -> FastAPI:
    """The routes and their schema."""
    api = FastAPI(
        title="Wavefive",
        summary="An objective hearing screener for babies and children",
        version=software_version(),
        docs_url=None,  # The interactive pages load scripts from another site.
        redoc_url=None,
        redirect_slashes=False,
        max_body_size=BODY_LIMIT_BYTES,
        generate_unique_id_function=lambda route: route.name,
        responses={"4XX": {"model": Problem, "description": "Refused"}},
        telemetry={
            "auto_configure": False,
            "tracing": False,
            "metrics": False,
            "logs": False,
            "operation_spans": False,
        },
    )
    add_error_handlers(api)
    for router in ROUTERS:
        api.include_router(router, prefix=PREFIX)
    return api


def create_app(service: Service, host_names: Collection[str] = ()) -> ASGIApp:
    api = build_api()
    api.state.service = service
    api.router.default = _Kiosk(api.router.default)
    return Guard(api, host_names)


class _Kiosk:
    """Serves the kiosk's files at every path that is no route."""

    def __init__(self, not_found: ASGIApp) -> None:
        self._not_found = not_found
        self._files = StaticFiles(packages=[("ui_kiosk", ".")], html=True)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = scope["path"]
        is_page = scope["type"] == "http" and not path.startswith("/api/")
        is_page &= not path.endswith((".py", ".pyc"))
        await (self._files if is_page else self._not_found)(scope, receive, send)
