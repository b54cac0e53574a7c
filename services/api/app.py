"""Puts the routes, their guards and the dashboard together."""

from fastapi import Depends, FastAPI
from fastapi_offline import FastAPIOffline

from services.api.access import authenticate
from services.api.broadcast import Broadcast
from services.api.dry_run.runner import DryRunner
from services.api.errors import documented, handle_errors
from services.api.inputs import refuse_repeats
from services.api.middleware import BodyLimit, EncodedPaths, LocalOnly, SecurityHeaders
from services.api.routes import (
    alerts,
    dry_runs,
    events,
    fleet,
    learnt,
    life,
    operations,
    packs,
    rebuilds,
    stream,
    telemetry,
)
from services.api.settings import ApiSettings
from services.ports import Backend
from services.web.mount import mount_dashboard

_PREFIX = "/api/v1"
_MAX_BODY_BYTES = 64 * 1024


def create_app(settings: ApiSettings, backend: Backend) -> FastAPI:
    app = FastAPIOffline(
        title="packtwin",
        summary="Live state, forecasts, events and alerts for a fleet of lithium packs.",
        version=fleet.VERSION,
        redoc_url=None,
        static_url="/docs/static",
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.settings = settings
    app.state.backend = backend
    app.state.broadcast = Broadcast(backend.feed, settings.max_stream_clients)
    app.state.dry_runner = DryRunner(backend.history, settings.max_dry_run_samples)

    # A pack's name may hold slashes, so `packs`, whose last route takes any path, follows those under it.
    for routes in (fleet, learnt, telemetry, life, rebuilds, dry_runs, packs, events, alerts, stream):
        app.include_router(
            routes.router,
            prefix=_PREFIX,
            dependencies=[Depends(authenticate), Depends(refuse_repeats)],
            responses=documented(401, 403, 422, 503),
        )
    app.include_router(operations.router)
    mount_dashboard(app)

    handle_errors(app)
    app.add_middleware(EncodedPaths, prefix=f"{_PREFIX}/packs/")
    app.add_middleware(BodyLimit, max_bytes=_MAX_BODY_BYTES)
    if not settings.needs_token:
        app.add_middleware(LocalOnly)
    app.add_middleware(SecurityHeaders)
    return app
