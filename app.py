"""Builds the dashboard and serves it. `python app.py` is the same as `prevalens serve`."""

from __future__ import annotations

import argparse
import errno
import logging
import mimetypes
import socket
import sys
import threading
import webbrowser
from pathlib import Path
from typing import Any

from dash import Dash, html
from flask import g

from callbacks.access import login
from callbacks.access.guard import LOCAL_USER, Guard
from callbacks.shell import failures, page, routes
from callbacks.shell.command_line import Parser, add_serve_arguments, exit_on_signals, exit_status
from callbacks.shell.services import EXTENSION, Services, services_of
from callbacks.shell.web_server import WebServer
from surveillance.errors import InputError
from workers.paths import default_data_dir

HERE = Path(__file__).resolve().parent
INDEX = """<!DOCTYPE html>
<html lang="en">
<head>{%metas%}<title>{%title%}</title><link rel="icon" href="/assets/favicon.svg">{%css%}</head>
<body>
<noscript>Prevalens needs JavaScript. Allow it for this page, then reload.</noscript>
{%app_entry%}{%config%}{%scripts%}{%renderer%}
</body>
</html>"""
# assets/requests.js hears of every callback that ends, so that it can act on those that got no answer.
RENDERER = "var renderer = new DashRenderer({ callback_resolved: prevalens.requests.resolved });"


def create_app(
    data_dir: Path | str | None = None, broker: str | None = None, *, host: str = "127.0.0.1"
) -> Dash:
    """The app for the address `host`, which decides whether users must log in.

    It owns worker processes: end them with `services_of(app).close()`.
    """
    # Windows takes these from its registry, where other programs often leave them wrong.
    for suffix, kind in {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}.items():
        mimetypes.add_type(kind, suffix)
    app = Dash(
        __name__,
        title="Prevalens",
        update_title=None,
        index_string=INDEX,
        assets_folder=str(HERE / "assets"),
        suppress_callback_exceptions=True,
        on_error=failures.callback_failed,
        add_log_handler=False,
        enable_mcp=False,
    )
    app.renderer = RENDERER
    server = app.server
    server.template_folder = HERE / "callbacks" / "access"
    services = server.extensions[EXTENSION] = Services(data_dir or default_data_dir(), broker, host)
    Guard(app, services.access)
    login.register(server, services.access)
    failures.register(server)
    routes.register(server)
    # Dash also builds the layout to check it, on a first request that may come from nobody.
    app.layout = lambda: html.Div() if g.get("user") is None else page.layout()
    page.register(app)
    return app


def listen(app: Dash, host: str, port: int) -> Any:
    """A waitress server that holds the address and is ready to `run`."""
    return WebServer(app.server, _bind(host, port))


def serve(
    host: str = "127.0.0.1",
    port: int = 8050,
    data_dir: Path | str | None = None,
    broker: str | None = None,
    open_browser: bool = True,
) -> None:
    """Serve until interrupted. Raises `InputError` for an address that is taken, or unsafe without logins."""
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # a browser's burst of requests is no news
    _bind(host, port).close()  # a second start must stop before it takes over the first one's jobs
    exit_on_signals(0)
    app = create_app(data_dir, broker, host=host)
    services = services_of(app)
    try:
        server = listen(app, host, port)
        shown = {"0.0.0.0": "127.0.0.1", "::": "[::1]"}.get(host, f"[{host}]" if ":" in host else host)
        url = f"http://{shown}:{server.effective_port}/"
        print(f"Prevalens is at {url} with its studies in {services.store.root}", flush=True)
        print("Press Ctrl+C to stop it.", flush=True)
        if services.access.mode == "local":
            threading.Thread(target=services.example, args=[LOCAL_USER], daemon=True).start()
        if open_browser:
            threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
        server.run()
    finally:
        services.close()


def _bind(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise InputError(
                f"Port {port} is taken. If Prevalens is already running, open http://127.0.0.1:{port}/ "
                f"in your browser. Otherwise choose another port, as in --port {port + 1}."
            ) from None
        raise InputError(
            f"Prevalens cannot listen on {host}, port {port}: {error}. Check --host and --port."
        ) from None


def serve_as_asked(arguments: argparse.Namespace) -> None:
    serve(arguments.host, arguments.port, arguments.data_dir, arguments.broker, not arguments.no_browser)


if __name__ == "__main__":
    parser = Parser(prog="python app.py", description="Open the dashboard.", allow_abbrev=False)
    add_serve_arguments(parser)
    sys.exit(exit_status(lambda: serve_as_asked(parser.parse_args())))
