import json
import os

import numpy as np
import pytest
from werkzeug.security import generate_password_hash

from app import create_app
from benchmarks.studies import grid_layout, make_study
from callbacks.access.accounts import Accounts
from callbacks.shell.services import services_of

PASSWORD = "a long test password"


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch):
    for name in list(os.environ):
        if name.startswith("PREVALENS_"):
            monkeypatch.delenv(name)


@pytest.fixture
def quick_hashes(monkeypatch):
    """Real hashes take a tenth of a second each, on purpose."""
    monkeypatch.setattr(
        "callbacks.access.accounts.generate_password_hash",
        lambda password, method=None: generate_password_hash(password, "pbkdf2:sha256:1"),
    )


@pytest.fixture
def make_app(tmp_path, quick_hashes):
    """Builds apps on one data folder, with accounts for `users`."""
    apps = []

    def make(*users, **options):
        for name in users:
            Accounts(tmp_path).add(name, PASSWORD)
        apps.append(create_app(tmp_path, **options))
        return apps[-1]

    yield make
    for app in apps:
        services_of(app).close()


@pytest.fixture
def log_in():
    def client_of(app, name):
        client = app.server.test_client()
        assert client.post("/login", data={"name": name, "password": PASSWORD}).status_code == 303
        return client

    return client_of


@pytest.fixture
def audit_log(tmp_path):
    return lambda: [json.loads(line) for line in (tmp_path / "audit.log").read_text("utf-8").splitlines()]


@pytest.fixture(scope="session")
def study():
    cases = np.random.default_rng(0).binomial(200, 0.2, 20)
    return make_study(grid_layout(4, 5), cases=cases, total=np.full(20, 200))
