"""Serve the dashboard, which is static files with no build step."""

from pathlib import Path

from fastapi import FastAPI
from starlette.responses import FileResponse, Response
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

_FOLDER = Path(__file__).parent / "static"
#: The browser checks for a newer file on each load, so that an upgrade never mixes old scripts with new.
_HEADERS = {"Cache-Control": "no-cache"}


class _DashboardFiles(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers.update(_HEADERS)
        if path.endswith(".js"):
            # Some systems map the extension to text/plain, which browsers refuse to run.
            response.headers["Content-Type"] = "text/javascript; charset=utf-8"
        return response


def mount_dashboard(app: FastAPI) -> None:
    """Serve the dashboard's page at ``/`` and its files under ``/static``."""

    @app.api_route("/", methods=["GET", "HEAD"], include_in_schema=False)
    def page() -> Response:
        return FileResponse(_FOLDER / "index.html", headers=_HEADERS)

    app.mount("/static", _DashboardFiles(directory=_FOLDER))
