import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from callbacks.access import accounts as module
from callbacks.access.accounts import Accounts, Throttled, hand_over
from surveillance.errors import InputError
from workers.store import Store

RIGHT, WRONG = "the right password", "a wrong password"


@pytest.fixture
def accounts(tmp_path, quick_hashes):
    accounts = Accounts(tmp_path)
    accounts.add("First", RIGHT)
    return accounts


@pytest.fixture
def advance(monkeypatch):
    now = time.time()
    return lambda seconds: monkeypatch.setattr(module.time, "time", lambda: now + seconds)


def test_neither_passwords_nor_tokens_are_stored(tmp_path):
    accounts = Accounts(tmp_path)
    accounts.add("first", RIGHT)
    token = accounts.log_in("first", RIGHT, "here")
    accounts.log_in("a password in the name box", WRONG, "here")
    stored = b"".join(path.read_bytes() for path in tmp_path.iterdir())
    assert accounts.holder(token) == "first"
    assert b"scrypt:" in stored
    for secret in (RIGHT, WRONG, token, "a password in the name box"):
        assert secret.encode() not in stored


def test_names_ignore_case_and_stray_spaces(accounts):
    assert accounts.holder(accounts.log_in(" FIRST ", RIGHT, "here")) == "first"
    with pytest.raises(InputError, match="already an account"):
        accounts.add("first", WRONG)


@pytest.mark.parametrize(
    ("name", "password", "cause"),
    [("", RIGHT, "user name"), ("two words", RIGHT, "user name"), ("second", "short", "too short")],
)
def test_bad_accounts_are_refused(accounts, name, password, cause):
    with pytest.raises(InputError, match=cause):
        accounts.add(name, password)
    assert accounts.names() == ["first"]


def test_a_refused_first_account_leaves_logins_off(tmp_path):
    with pytest.raises(InputError):
        Accounts(tmp_path).add("first", "short")
    assert not Accounts(tmp_path).in_use


def test_a_login_ends(accounts, advance):
    for end in (
        accounts.log_out,
        lambda token: accounts.set_password("first", RIGHT),
        lambda token: advance(module.LOGIN_SECONDS + 60),
        lambda token: accounts.remove("first"),
    ):
        token = accounts.log_in("first", RIGHT, "here")
        assert accounts.holder(token) == "first"
        end(token)
        assert accounts.holder(token) is None


@pytest.mark.parametrize("name", ["first", "nobody"])
def test_a_name_is_throttled_for_a_while_whether_or_not_it_exists(accounts, advance, name):
    for attempt in range(module.FAILURES_PER_NAME):
        assert accounts.log_in(name, WRONG, f"address {attempt}") is None
    with pytest.raises(Throttled):
        Accounts(accounts.data_dir).log_in(name, RIGHT, "another address")
    advance(module.THROTTLE_SECONDS + 60)
    assert bool(accounts.log_in(name, RIGHT, "here")) == (name == "first")


def test_an_address_is_throttled_across_names(accounts, monkeypatch):
    monkeypatch.setattr(module, "FAILURES_PER_ADDRESS", 3)
    for name in "abc":
        accounts.log_in(name, WRONG, "here")
    with pytest.raises(Throttled):
        accounts.log_in("first", RIGHT, "here")
    assert accounts.log_in("first", RIGHT, "elsewhere")


def test_simultaneous_attempts_are_counted_too(accounts):
    with ThreadPoolExecutor(12) as threads:
        attempts = [threads.submit(accounts.log_in, "first", WRONG, "here") for _ in range(12)]
    refused = sum(isinstance(attempt.exception(), Throttled) for attempt in attempts)
    assert refused == 12 - module.FAILURES_PER_NAME


def test_studies_made_without_a_login_can_be_handed_over(accounts, study, tmp_path):
    store = Store(tmp_path)
    laptop, other = store.add(study), store.add(study, "second")
    with pytest.raises(InputError, match="no account named"):
        hand_over(tmp_path, "misspelt")
    assert hand_over(tmp_path, "first") == 1
    assert (store.entry(laptop).owner, store.entry(other).owner) == ("first", "second")


@pytest.mark.parametrize("change", [("set_password", "first", WRONG), ("remove", "first")])
def test_a_login_under_way_does_not_survive_a_reset_or_a_removal(accounts, monkeypatch, change):
    def slow_check(stored, password):
        getattr(accounts, change[0])(*change[1:])
        return True

    monkeypatch.setattr(module, "check_password_hash", slow_check)
    assert accounts.log_in("first", RIGHT, "here") is None
    with accounts._database() as db:
        assert db.execute("SELECT * FROM logins").fetchall() == []


def test_nobody_is_locked_out_of_their_usual_computer_by_failures_elsewhere(accounts):
    assert accounts.log_in("first", RIGHT, "usual")
    for address in ("elsewhere", "usual"):
        assert accounts.log_in("first", RIGHT, "usual")
        for _ in range(module.FAILURES_PER_NAME):
            accounts.log_in("first", WRONG, address)
        with pytest.raises(Throttled):
            accounts.log_in("first", RIGHT, address)
