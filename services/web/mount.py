"""Serves the dashboard's files. They hold no data, so they need no token."""

from pathlib import Path

import structlog
from fastapi import APIRouter, FastAPI, HTTPException
from starlette.responses import FileResponse, Response
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

from services.errors import UserError
from services.web import uplot

log = structlog.get_logger()

_STATIC = Path(__file__).with_name("static")
_HEADERS = {
    # Browsers ask again each time, so an upgrade never leaves old and new modules mixed.
    "Cache-Control": "no-cache",
    # Trusted Types makes the browser refuse any string as HTML, so users' text can only be text.
    "Content-Security-Policy": (
        "default-src 'self'; object-src 'none'; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
}

_router = APIRouter(include_in_schema=False)


def mount_dashboard(app: FastAPI) -> None:
    app.include_router(_router)
    app.mount("/static", _Files(directory=_STATIC))


class _Files(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers.update(_HEADERS)
        return response


@_router.api_route("/", methods=["GET", "HEAD"])
def dashboard() -> Response:
    return FileResponse(_STATIC / "index.html", headers=_HEADERS)


@_router.get("/static/uplot/uplot.js")
def chart_script() -> Response:
    """uPlot as a module: Trusted Types lets a page import one on demand, but not add a script tag."""
    module = _uplot_file(uplot.SCRIPT) + b"\nexport default uPlot;\n"
    return Response(module, media_type="text/javascript", headers=_HEADERS)


@_router.get("/static/uplot/uplot.min.css")
def chart_styles() -> Response:
    return Response(_uplot_file(uplot.STYLES), media_type="text/css", headers=_HEADERS)


def _uplot_file(name: str) -> bytes:
    try:
        return uplot.read_verified(name)
    except UserError as error:
        log.error("cannot serve the charts", cause=str(error))
        raise HTTPException(500, str(error)) from error
