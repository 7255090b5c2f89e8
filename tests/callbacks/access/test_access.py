"""The guard, through Flask's test client: no request here leaves the process."""

import base64
import hashlib
import re
from ipaddress import ip_network
from pathlib import Path

import flask
import pytest
import yaml

from callbacks.access.accounts import Accounts
from callbacks.access.guard import COOKIE, SECRET_HEADER, Access
from callbacks.shell.services import services_of
from surveillance.errors import InputError

PRIVATE = "/_dash-dependencies"
PASSWORD = "the password of third"
PROXY, STRANGER = {"REMOTE_ADDR": "192.0.2.1"}, {"REMOTE_ADDR": "192.0.2.99"}


def test_a_laptop_answers_only_its_own_page(make_app):
    client = make_app().server.test_client()

    def status(path=PRIVATE, **headers):
        return client.get(path, headers={key.replace("_", "-"): headers[key] for key in headers}).status_code

    for host in ("localhost:8050", "127.0.0.1:8050", "[::1]:8050"):
        assert status(Host=host, Origin=f"http://{host}") == 200
    for host in ("other.example", "localhost.other.example:8050", "127.0.0.1.other.example", "[", ""):
        assert status(Host=host) == 403
    for origin in ("http://other.example", "http://localhost:9999", "null"):
        assert status(Host="localhost:8050", Origin=origin) == 403
    for site in ("cross-site", "same-site"):
        assert status(Sec_Fetch_Site=site, Sec_Fetch_Dest="script") == 403
        assert status(Sec_Fetch_Site=site, Sec_Fetch_Dest="document") == 403  # as a link to a download would
        assert status("/", Sec_Fetch_Site=site, Sec_Fetch_Dest="iframe") == 403
        assert status("/", Sec_Fetch_Site=site, Sec_Fetch_Dest="document") == 200
    assert status(X_Forwarded_For="192.0.2.99") == 403
    assert client.get(PRIVATE, environ_base=STRANGER).status_code == 403


@pytest.mark.parametrize(
    ("host", "environment", "fix"),
    [
        ("0.0.0.0", {}, "prevalens user add"),
        ("", {}, "prevalens user add"),
        ("::", {}, "prevalens user add"),
        ("127.0.0.1", {"HOSTS": "maps.example"}, "prevalens user add"),
        ("0.0.0.0", {"PROXY_ADDRESSES": "192.0.2.1"}, "prevalens user add"),
        ("0.0.0.0", {"PROXY_USER_HEADER": "X-User"}, "Set PREVALENS_PROXY_ADDRESSES"),
        ("0.0.0.0", {"PROXY_USER_HEADER": "X-User", "PROXY_ADDRESSES": "0.0.0.0/0"}, "single out"),
        ("0.0.0.0", {"PROXY_USER_HEADER": "X-User", "PROXY_ADDRESSES": "proxy"}, "IP address"),
    ],
)
def test_a_set_up_that_lets_strangers_in_is_refused(make_app, monkeypatch, host, environment, fix):
    for name, value in environment.items():
        monkeypatch.setenv(f"PREVALENS_{name}", value)
    with pytest.raises(InputError, match=fix):
        make_app(host=host)


def test_the_first_account_closes_a_running_server_for_good(make_app):
    app = make_app()
    client, accounts = app.server.test_client(), services_of(app).access.accounts
    assert client.get(PRIVATE).status_code == 200
    accounts.add("third", PASSWORD)
    assert client.get(PRIVATE).status_code == 401
    accounts.remove("third")
    assert client.get(PRIVATE).status_code == 401


def test_logging_in_returns_to_the_view_and_logging_out_ends_the_login(make_app, audit_log):
    app = make_app()
    services_of(app).access.accounts.add("third", PASSWORD)
    client = app.server.test_client()
    form = client.get("/?study=abc&layer=crude").location
    wrong = client.post(form, data={"name": "<b>third", "password": PASSWORD})
    assert wrong.status_code == 401
    assert "do not match" in wrong.text
    assert "<b>" not in wrong.text
    assert (
        client.post(form, data={"name": "third", "password": PASSWORD}).location == "/?study=abc&layer=crude"
    )
    assert client.get(PRIVATE).status_code == 200
    token = client.get_cookie(COOKIE).value
    client.post("/logout")
    client.set_cookie(COOKIE, token)
    assert client.get(PRIVATE).status_code == 401
    assert [event["action"] for event in audit_log()] == ["add user", "failed login", "login"]


def test_repeated_failures_are_throttled_at_the_form(make_app):
    client = make_app("first").server.test_client()
    answers = [client.post("/login", data={"name": "first", "password": "wrong"}) for _ in range(6)]
    assert [answer.status_code for answer in answers] == [401] * 5 + [429]
    assert "Too many" in answers[-1].text


@pytest.mark.parametrize("host", ["maps.example", "127.0.0.1:8050"])  # a proxy may or may not pass Host on
def test_a_shared_server_needs_https_and_sets_a_secure_cookie(make_app, monkeypatch, host):
    monkeypatch.setenv("PREVALENS_HOSTS", "maps.example")
    app = make_app("first", host="0.0.0.0")
    services_of(app).access.accounts.add("third", PASSWORD)

    def log_in(origin, host=host):
        form = {"name": "third", "password": PASSWORD}
        return app.server.test_client().post("/login", data=form, headers={"Host": host, "Origin": origin})

    cookie = log_in("https://maps.example").headers["Set-Cookie"]
    assert {"Secure", "HttpOnly", "SameSite=Lax"} <= set(cookie.split("; "))
    unencrypted = log_in("http://maps.example")
    assert "not encrypted" in unencrypted.text
    for refused in (
        unencrypted,
        log_in("https://other.example"),
        log_in("https://maps.example:8443"),
        log_in("https://other.example", "other.example"),
    ):
        assert refused.status_code in (400, 403)
        assert "Set-Cookie" not in refused.headers


@pytest.mark.parametrize("secret", ["", "known to the proxy"])
def test_only_the_trusted_proxy_can_name_a_user(make_app, monkeypatch, secret):
    monkeypatch.setenv("PREVALENS_PROXY_USER_HEADER", "X-Forwarded-User")
    monkeypatch.setenv("PREVALENS_PROXY_ADDRESSES", "192.0.2.0/30")
    monkeypatch.setenv("PREVALENS_PROXY_SECRET", secret)
    client = make_app(host="0.0.0.0").server.test_client()

    def ask(source=PROXY, user="First@maps.example", sent=secret):
        headers = {"X-Forwarded-User": user, SECRET_HEADER: sent, "X-Forwarded-For": "192.0.2.1"}
        return client.get("/_dash-layout", headers=headers, environ_base=source)

    assert "first@maps.example" in ask().text
    for refused in (ask(STRANGER), ask({}), ask(user=""), ask(user="first, second"), ask(sent="a guess")):
        assert refused.status_code == 401


def test_the_policy_allows_exactly_the_scripts_of_the_page(make_app):
    page = make_app().server.test_client().get("/")
    policy = dict(rule.split(" ", 1) for rule in page.headers["Content-Security-Policy"].split("; "))
    inline = re.findall(r"<script(?![^>]*(?:src=|application/json))[^>]*>(.*?)</script>", page.text, re.S)
    hashes = {
        f"'sha256-{base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()}'" for code in inline
    }
    assert set(policy["script-src"].split()) == {"'self'", *hashes}
    assert (policy["default-src"], policy["frame-ancestors"]) == ("'self'", "'none'")
    assert page.headers["Cache-Control"] == "no-store"


def test_there_is_no_secret_to_ship(make_app):
    assert make_app().server.secret_key is None


@pytest.mark.parametrize(
    ("sent", "user"),
    [
        (b"auth0|5f7c8ec7c33c", "auth0|5f7c8ec7c33c"),
        (b"ann_other.example#EXT#@maps.example", "ann_other.example#ext#@maps.example"),
        (b"https://login.example/id/7", "https://login.example/id/7"),
        ("José Ñandú".encode(), "josé ñandú"),
        ("Jose\u0301".encode(), "josé"),
        ("José".encode("latin-1"), "josé"),
        ("अनिता".encode(), "अनिता"),
        ("\u212aim".encode(), None),  # the Kelvin sign, which lower-cases to k
        ("ann\u200b".encode(), None),
        (b"a" * 300, None),
    ],
)
def test_single_sign_on_takes_the_names_that_providers_give(tmp_path, sent, user):
    access = Access(Accounts(tmp_path), proxies=(ip_network("192.0.2.1"),), user_header="X-User")
    with flask.Flask("").test_request_context(environ_base=PROXY | {"HTTP_X_USER": sent.decode("latin-1")}):
        assert access.identify() == user


def test_under_compose_each_user_behind_the_proxy_has_a_throttle_of_their_own(make_app, monkeypatch, caplog):
    text = (Path(__file__).parents[3] / "docker-compose.yml").read_text("utf-8")
    compose = yaml.safe_load(re.sub(r"\$\{\w+:-([^}]*)\}", r"\1", text))
    trusted = compose["services"]["web"]["environment"]["PREVALENS_PROXY_ADDRESSES"]
    monkeypatch.setenv("PREVALENS_PROXY_ADDRESSES", trusted)
    monkeypatch.setattr("callbacks.access.accounts.FAILURES_PER_ADDRESS", 1)
    client = make_app("first", host="0.0.0.0").server.test_client()

    def fail(peer, user_at):
        sent = {"headers": {"X-Forwarded-For": user_at}, "environ_base": {"REMOTE_ADDR": peer}}
        return client.post("/login", data={"name": user_at, "password": "wrong"}, **sent).status_code

    gateway = compose["networks"]["outside"]["ipam"]["config"][0]["gateway"]
    assert [fail(gateway, f"192.0.2.{user}") for user in (1, 1, 2)] == [401, 429, 401]
    assert [fail("192.0.2.77", f"192.0.2.{user}") for user in (3, 4)] == [401, 429]
    assert caplog.text.count("192.0.2.77, which is not in PREVALENS_PROXY_ADDRESSES") == 1


def test_a_browser_that_withholds_the_origin_is_believed_only_about_our_own_page(make_app):
    app = make_app()
    services_of(app).access.accounts.add("third", PASSWORD)
    client, form = app.server.test_client(), {"name": "third", "password": PASSWORD}

    def post(path, site):
        return client.post(path, data=form, headers={"Origin": "null", "Sec-Fetch-Site": site}).status_code

    for path in ("/login", "/logout"):
        assert [post(path, site) for site in ("cross-site", "same-site", "none")] == [403] * 3
        assert post(path, "same-origin") == 303


def test_without_a_login_every_navigation_leads_to_the_form(make_app):
    client, navigating = make_app("first").server.test_client(), {"Sec-Fetch-Mode": "navigate"}
    assert client.post("/logout", headers=navigating).location == "/login"
    assert client.get("/export/a/b/report.html", headers=navigating).location == "/login"
