"""Logging in and out. The form is plain HTML, so that nothing of the dashboard loads before it."""

from urllib.parse import parse_qsl, urlencode, urlsplit

from flask import Flask, g, redirect, render_template, request
from flask.typing import ResponseReturnValue

from callbacks.access.accounts import THROTTLE_SECONDS, Throttled
from callbacks.access.guard import COOKIE, Access, is_loopback

NEEDS_HTTPS = (
    "This connection is not encrypted, so it cannot carry a login. Use the server's https:// address, "
    "or ask its administrator to set one up."
)


def register(server: Flask, access: Access) -> None:
    @server.route("/login", methods=["GET", "POST"])
    def login() -> ResponseReturnValue:
        view = urlencode(parse_qsl(request.args.get("view", "")))
        onward = redirect(f"/?{view}" if view else "/", 303)
        if access.mode != "accounts" or (g.user and request.method != "POST"):
            return onward
        if request.method != "POST":
            return _form(problem=NEEDS_HTTPS if _is_unencrypted() else "")
        request.max_content_length = 10_000
        name, password = request.form.get("name", ""), request.form.get("password", "")
        origin = urlsplit(request.headers.get("Origin") or request.host_url)
        on_this_computer = origin.scheme == "http" and is_loopback(origin.hostname or "")
        if "Origin" in request.headers and origin.scheme == "http" and not on_this_computer:
            return _form(name, NEEDS_HTTPS), 400
        try:
            token = access.accounts.log_in(name, password, access.client_address())
        except Throttled:
            problem = f"Too many failed attempts. Try again in {THROTTLE_SECONDS // 60} minutes."
            return _form(name, problem), 429, {"Retry-After": str(THROTTLE_SECONDS)}
        if token is None:
            return _form(name, "That name and password do not match. Try again."), 401
        # Not every browser keeps a secure cookie from http://localhost, which needs none.
        onward.set_cookie(COOKIE, token, secure=not on_this_computer, httponly=True, samesite="Lax")
        return onward

    @server.post("/logout")
    def logout() -> ResponseReturnValue:
        if access.mode == "accounts":
            access.accounts.log_out(request.cookies[COOKIE])
        response = redirect("/login", 303)
        response.delete_cookie(COOKIE)
        return response


def _is_unencrypted() -> bool:
    """Browsers send Sec-Fetch headers only over HTTPS or to this computer, so they tell before any typing."""
    return "Sec-Fetch-Site" not in request.headers and not is_loopback(urlsplit(request.url).hostname or "")


def _form(name: str = "", problem: str = "") -> str:
    """Its own referrer policy overrules a proxy's, so that the browser tells where the form was posted."""
    return render_template("login.html", name=name, problem=problem)
