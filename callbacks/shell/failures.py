"""What users and the log are told when a route or a callback fails."""

import logging
import os
import time

import dash_mantine_components as dmc
from dash import set_props
from dash.development.base_component import Component
from flask import Flask, Response, current_app, request
from werkzeug.exceptions import HTTPException

from surveillance.errors import DamagedFileError, DiskFullError, InputError
from workers.logs import describe
from workers.paths import NotFound

UNEXPECTED = (
    "Something went wrong inside Prevalens. Your saved studies are unharmed. Try again; "
    "if it keeps happening, report the last line of the server's log."
)
# The first that fits. A full disk and a damaged file are the server's trouble, not the request's.
STATUSES = {NotFound: 404, DiskFullError: 507, DamagedFileError: 500, InputError: 400, Exception: 500}

log = logging.getLogger("prevalens")


def layout() -> Component:
    return dmc.NotificationContainer(id="notices", position="bottom-center", zIndex=3000)


def notify(message: str) -> None:
    """Show a problem from inside a callback."""
    notice = {"action": "show", "id": message, "message": message, "color": "red", "autoClose": 12_000}
    notice["closeButtonProps"] = {"aria-label": "Dismiss"}
    set_props("notices", {"sendNotifications": [notice]})


def callback_failed(error: Exception) -> None:
    """The callback's outputs stay as they were."""
    if isinstance(error, HTTPException):
        raise error
    notify(explain(error))
    if isinstance(error, NotFound):
        mend_view()


def mend_view() -> None:
    """Ask the page to let go of whatever in its view has been deleted, and to keep the rest."""
    set_props("open-request", {"data": {"mend": time.time()}})


def explain(error: Exception) -> str:
    """Words for the user. The log gets only an error's type and place: its message may quote a patient."""
    if isinstance(error, DiskFullError | DamagedFileError):  # which the administrator should hear of
        log.error("%s failed: %s", request.url_rule, describe(error))
    if isinstance(error, InputError):
        return str(error)
    detailed = current_app.config["LOG_ERROR_MESSAGES"]
    log.error("%s failed: %s", request.url_rule, describe(error), exc_info=error if detailed else None)
    if isinstance(error, MemoryError):
        return "The computer ran out of memory. Close other programs, or use a smaller file, and try again."
    return UNEXPECTED


def register(server: Flask) -> None:
    server.config["LOG_ERROR_MESSAGES"] = os.environ.get("PREVALENS_LOG_ERROR_MESSAGES") == "1"

    @server.errorhandler(Exception)
    def route_failed(error: Exception) -> Response:
        if isinstance(error, HTTPException):
            return Response(error.description, error.code, mimetype="text/plain")
        status = next(status for kind, status in STATUSES.items() if isinstance(error, kind))
        return Response(explain(error), status, mimetype="text/plain")
