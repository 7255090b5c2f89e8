"""Who may reach this server at all. One guard stands in front of every route and callback."""

from __future__ import annotations

import hmac
import ipaddress
import logging
import os
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal
from urllib.parse import urlsplit

from dash import Dash
from flask import Response, abort, g, redirect, request, url_for

from callbacks.access.accounts import Accounts, user_name
from surveillance.errors import InputError

LOCAL_USER = ""  # the owner of studies where nobody logs in
COOKIE = "prevalens_login"
SECRET_HEADER = "X-Prevalens-Proxy-Secret"
# Everything else needs a user, including any route added later.
OPEN_ENDPOINTS = frozenset({"login", "health"})
OPEN_FILES = frozenset({"/assets/favicon.svg"})
LIBRARIES = "/_dash-component-suites/"  # megabytes of scripts for tables and charts, which hold no data

Network = ipaddress.IPv4Network | ipaddress.IPv6Network

log = logging.getLogger("prevalens")


@dataclass(frozen=True)
class Access:
    """How users are told apart.

    exposed: whether the server listens beyond this computer.
    hosts: the names under which browsers reach the server, with any port, besides its loopback ones.
    proxies: where requests from a trusted reverse proxy come from.
    user_header: the header in which a single-sign-on proxy names the user.
    proxy_secret: what that proxy must also send, if anything.
    """

    accounts: Accounts
    exposed: bool = False
    hosts: frozenset[str] = frozenset()
    proxies: tuple[Network, ...] = ()
    user_header: str = ""
    proxy_secret: str = ""

    @classmethod
    def configure(cls, accounts: Accounts, host: str) -> Access:
        """Read the environment, and refuse any set-up that would let strangers in."""
        access = cls(
            accounts,
            exposed=not is_loopback(host),
            hosts=frozenset(name.lower().split("://")[-1].rstrip("/") for name in _listed("PREVALENS_HOSTS")),
            proxies=tuple(map(_network, _listed("PREVALENS_PROXY_ADDRESSES"))),
            user_header=os.environ.get("PREVALENS_PROXY_USER_HEADER", "").strip(),
            proxy_secret=os.environ.get("PREVALENS_PROXY_SECRET", ""),
        )
        if access.user_header and not access.proxies:
            raise InputError(
                "PREVALENS_PROXY_USER_HEADER is set, so anyone could send that header and be let in. "
                "Set PREVALENS_PROXY_ADDRESSES to the address of your single-sign-on proxy."
            )
        if access.mode == "accounts" and not accounts.in_use:
            where = f"on {host}" if access.exposed else "under PREVALENS_HOSTS or behind a proxy"
            raise InputError(
                f"Serving {where} would let other computers reach patient data without logging in. First add "
                f'an account with: prevalens user add NAME --data-dir "{accounts.data_dir}", or name a '
                "single-sign-on proxy in PREVALENS_PROXY_USER_HEADER and PREVALENS_PROXY_ADDRESSES."
            )
        return access

    @property
    def mode(self) -> Literal["local", "accounts", "proxy"]:
        if self.user_header:
            return "proxy"
        shared = self.exposed or self.hosts or self.proxies or self.accounts.in_use
        return "accounts" if shared else "local"

    def knows_host(self, host: str) -> bool:
        """A foreign name that resolves to this computer is how another website would read a local server."""
        name = _host_name(host)
        # Without a list, a server that others reach cannot know its names; its login protects it.
        return is_loopback(name) or name in map(_host_name, self.hosts) or (self.exposed and not self.hosts)

    def from_own_page(self) -> bool:
        """Whether the request was not made by another website. Following a link to the page is fine."""
        origin = request.headers.get("Origin")
        # A sandboxed frame sends null, but so do our own forms under Referrer-Policy: no-referrer.
        if origin == "null":
            return request.headers.get("Sec-Fetch-Site") == "same-origin"
        if origin:
            address = origin.partition("://")[2].lower()
            # A proxy may have replaced the Host header with its own address for this server.
            return address == request.headers.get("Host", "").lower() or address in self.hosts
        if request.headers.get("Sec-Fetch-Site", "none") in ("same-origin", "none"):
            return True
        return request.path in ("/", "/login") and request.headers.get("Sec-Fetch-Dest") == "document"

    def identify(self) -> str | None:
        """The user behind the current request."""
        mode = self.mode
        if mode == "local":
            # Only a proxy adds these, and it would bring other computers' requests in through loopback.
            relayed = any(name in request.headers for name in ("Forwarded", "X-Forwarded-For"))
            return LOCAL_USER if is_loopback(request.remote_addr or "") and not relayed else None
        if mode == "accounts":
            token = request.cookies.get(COOKIE)
            return self.accounts.holder(token) if token else None
        sent = request.headers.get(SECRET_HEADER, "")
        if not self._from_proxy() or not hmac.compare_digest(sent.encode(), self.proxy_secret.encode()):
            return None
        name = request.headers.get(self.user_header, "")
        with suppress(UnicodeError):  # headers are read as Latin-1, but most proxies send UTF-8
            name = name.encode("latin-1").decode()
        try:
            return user_name(name)
        except InputError:
            return None

    def client_address(self) -> str:
        forwarded = request.headers.get("X-Forwarded-For", "").rpartition(",")[2].strip()
        if forwarded and self._from_proxy():
            return forwarded[:64]
        if forwarded:
            _warn_of_unknown_proxy(request.remote_addr)
        return request.remote_addr or ""

    def _from_proxy(self) -> bool:
        address = _address(request.remote_addr or "")
        return address is not None and any(address in network for network in self.proxies)


class Guard:
    """Checks each request's Host, Origin and user, and limits what each response may do in a browser."""

    def __init__(self, app: Dash, access: Access) -> None:
        self.app, self.access = app, access
        # Ahead of Dash's own hook, which builds the layout.
        app.server.before_request_funcs.setdefault(None, []).insert(0, self.admit)
        app.server.after_request(self.restrict)

    def admit(self) -> None:
        if not self.access.knows_host(request.headers.get("Host", "")):
            abort(403, "This server does not answer to that name. Use localhost, or set PREVALENS_HOSTS.")
        if not self.access.from_own_page():
            abort(403, "Another website made this request. Open Prevalens by its own address.")
        g.user = self.access.identify()
        if g.user is not None or request.endpoint in OPEN_ENDPOINTS or request.path in OPEN_FILES:
            return
        if self.access.mode == "local":
            abort(403, "Without accounts, Prevalens serves only the computer that it runs on.")
        if self.access.mode == "proxy":
            abort(401, "Open Prevalens through your organisation's sign-in address.")
        if request.path == "/":
            abort(redirect(url_for("login", view=request.query_string.decode("latin-1") or None)))
        if request.headers.get("Sec-Fetch-Mode") == "navigate":  # as to a report, or by Log out
            abort(redirect(url_for("login"), 303))
        abort(401, "You are not logged in. Reload the page to log in.")

    def restrict(self, response: Response) -> Response:
        response.headers.update(
            {
                "X-Content-Type-Options": "nosniff",
                "X-Frame-Options": "DENY",
                "Referrer-Policy": "same-origin",
                "Cross-Origin-Opener-Policy": "same-origin",
                "Cross-Origin-Resource-Policy": "same-origin",
            }
        )
        response.headers.setdefault("Content-Security-Policy", self.policy)
        # Patient data stays out of browsers' and proxies' caches, unless a route decides otherwise.
        is_library = request.path.startswith(LIBRARIES)
        response.headers.setdefault("Cache-Control", "private, no-cache" if is_library else "no-store")
        return response

    @cached_property
    def policy(self) -> str:
        """Inline styles are allowed because Plotly, Leaflet and Mantine all write them."""
        scripts = " ".join(dict.fromkeys(self.app.csp_hashes()))
        return (
            f"default-src 'self'; script-src 'self' {scripts}; style-src 'self' 'unsafe-inline'; "
            "img-src 'self' data: blob:; font-src 'self' data:; object-src 'none'; base-uri 'none'; "
            "form-action 'self'; frame-ancestors 'none'"
        )


def is_loopback(host: str) -> bool:
    address = _address(host)
    return address.is_loopback if address else host.lower() == "localhost"


@lru_cache(64)  # so that it is said once
def _warn_of_unknown_proxy(address: str | None) -> None:
    log.warning(
        "A login was passed on by %s, which is not in PREVALENS_PROXY_ADDRESSES. If that is your proxy, add "
        "it: until then all its users share one limit on failed logins.",
        address,
    )


def _address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        address = ipaddress.ip_address(text)
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address


def _host_name(text: str) -> str:
    try:
        return urlsplit(f"//{text}").hostname or ""
    except ValueError:
        return ""


def _listed(variable: str) -> list[str]:
    return os.environ.get(variable, "").replace(",", " ").split()


def _network(text: str) -> Network:
    try:
        network = ipaddress.ip_network(text, strict=False)
    except ValueError:
        network = None
    if network is None or network.prefixlen == 0:
        raise InputError(
            f"PREVALENS_PROXY_ADDRESSES holds '{text}', which does not single out a proxy. "
            "Give its IP address, such as 10.0.0.5, or its network, such as 10.0.0.0/29."
        )
    return network
