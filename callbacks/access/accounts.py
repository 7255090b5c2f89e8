"""Who may log in to a shared server: password hashes, open logins and recent failures.

A login is a random token of which only a hash is kept, so there is no signing secret to ship or to leak.
"""

import hashlib
import re
import secrets
import sqlite3
import time
import unicodedata
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from werkzeug.security import check_password_hash, generate_password_hash

from callbacks.access.audit import record
from surveillance.errors import InputError
from workers.store import Store

LOGIN_SECONDS = 12 * 3600
THROTTLE_SECONDS = 15 * 60
FAILURES_PER_NAME = 5
FAILURES_PER_ADDRESS = 50
SHORTEST_PASSWORD = 12
LONGEST_NAME = 256

SCHEMA = """
CREATE TABLE IF NOT EXISTS users (name TEXT PRIMARY KEY, password TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS logins (token TEXT PRIMARY KEY, name TEXT NOT NULL, expires REAL NOT NULL);
CREATE TABLE IF NOT EXISTS failures (name TEXT NOT NULL, address TEXT NOT NULL, at REAL NOT NULL);
CREATE TABLE IF NOT EXISTS familiar (name TEXT NOT NULL, address TEXT NOT NULL, PRIMARY KEY (name, address));
"""


class Throttled(Exception):
    """Too many recent failures for this name, or from this address."""


def user_name(text: str) -> str:
    """The one spelling of a name under which studies are owned and shared. Sign-on services choose freely."""
    name = _spelling(text)
    # A comma is how two headers arrive as one. The Kelvin sign would pass for somebody else's k.
    in_disguise = any(_spelling(letter).isascii() for letter in text.strip() if not letter.isascii())
    if not (0 < len(name) <= LONGEST_NAME and name.isprintable()) or "," in name or in_disguise:
        raise InputError(
            f"'{text[:60]}' cannot be a user name. Use up to {LONGEST_NAME} visible characters, and no comma."
        )
    return name


class Accounts:
    def __init__(self, data_dir: Path | str) -> None:
        self.data_dir = Path(data_dir).expanduser()
        self.path = self.data_dir / "accounts.sqlite"

    @property
    def in_use(self) -> bool:
        """Whether an account was ever added. Removing the last one must not open the server to all."""
        return self.path.exists()

    def names(self) -> list[str]:
        if not self.in_use:
            return []
        with self._database() as db:
            return [name for (name,) in db.execute("SELECT name FROM users ORDER BY name")]

    def add(self, name: str, password: str) -> str:
        """Add an account and return its name as stored."""
        name, hashed = user_name(name), _hash_password(password)
        if not re.fullmatch(r"\w[\w.@+'\\-]*", name):
            raise InputError(
                f"'{name}' cannot be a user name. Use letters, digits and . _ @ + - without spaces."
            )
        with self._database() as db:
            if not db.execute("INSERT OR IGNORE INTO users VALUES (?, ?)", (name, hashed)).rowcount:
                raise InputError(f"There is already an account named '{name}'. Choose another name.")
        record(self.data_dir, None, "add user", name=name)
        return name

    def set_password(self, name: str, password: str) -> None:
        """Change a password, end the account's logins and lift its throttle."""
        name, hashed = self.existing(name), _hash_password(password)
        with self._database() as db:
            db.execute("UPDATE users SET password = ? WHERE name = ?", (hashed, name))
            db.execute("DELETE FROM logins WHERE name = ?", (name,))
            db.execute("DELETE FROM failures WHERE name = ?", (_digest(name),))
        record(self.data_dir, None, "set password", name=name)

    def remove(self, name: str) -> None:
        """Remove an account and end its logins. Its studies stay."""
        name = self.existing(name)
        with self._database() as db:
            db.execute("DELETE FROM users WHERE name = ?", (name,))
            db.execute("DELETE FROM logins WHERE name = ?", (name,))
            db.execute("DELETE FROM familiar WHERE name = ?", (name,))
        record(self.data_dir, None, "remove user", name=name)

    def log_in(self, name: str, password: str, address: str) -> str | None:
        """A new login token, or None if the name or the password is wrong."""
        name = _spelling(name)
        self._count_attempt(name, address)
        with self._database() as db:
            row = db.execute("SELECT password FROM users WHERE name = ?", (name,)).fetchone()
        if row is None:
            generate_password_hash(password)  # as slow as a real check, so that timing reveals no names
        if row is None or not check_password_hash(row[0], password):
            # An unknown name is not recorded: it may be a password typed into the wrong box.
            record(self.data_dir, name if row else None, "failed login", address=address)
            return None
        token, now = secrets.token_urlsafe(32), time.time()
        with self._database() as db:
            # Checking takes a while, in which the password may have been changed or the account removed.
            query = "INSERT INTO logins SELECT ?, name, ? FROM users WHERE name = ? AND password = ?"
            if not db.execute(query, (_digest(token), now + LOGIN_SECONDS, name, row[0])).rowcount:
                record(self.data_dir, name, "failed login", address=address)
                return None
            db.execute("DELETE FROM failures WHERE name = ? AND address = ?", (_digest(name), address))
            db.execute("DELETE FROM logins WHERE expires < ?", (now,))
            db.execute("INSERT OR IGNORE INTO familiar VALUES (?, ?)", (name, address))
        record(self.data_dir, name, "login", address=address)
        return token

    def log_out(self, token: str) -> None:
        with self._database() as db:
            db.execute("DELETE FROM logins WHERE token = ?", (_digest(token),))

    def holder(self, token: str) -> str | None:
        """Who logged in with this token, while it lasts."""
        with self._database() as db:
            query = "SELECT name FROM logins WHERE token = ? AND expires > ?"
            row = db.execute(query, (_digest(token), time.time())).fetchone()
        return row and row[0]

    def _count_attempt(self, name: str, address: str) -> None:
        """Count an attempt as failed before checking it, so that simultaneous guesses are limited too."""
        now = time.time()
        with self._database() as db:
            db.execute("DELETE FROM failures WHERE at < ?", (now - THROTTLE_SECONDS,))  # takes the write lock
            # Failures elsewhere must not lock anyone out of the computer that they always use.
            query = "SELECT count(*) FROM familiar WHERE name = ? AND address = ?"
            (familiar,) = db.execute(query, (name, address)).fetchone()
            query = "SELECT total(name = :name AND (address = :at OR NOT :familiar)), total(address = :at)"
            asked = {"name": _digest(name), "at": address, "familiar": familiar}
            by_name, by_address = db.execute(f"{query} FROM failures", asked).fetchone()
            if by_name >= FAILURES_PER_NAME or by_address >= FAILURES_PER_ADDRESS:
                raise Throttled
            db.execute("INSERT INTO failures VALUES (?, ?, ?)", (_digest(name), address, now))

    def existing(self, name: str) -> str:
        if (name := user_name(name)) not in self.names():
            raise InputError(f"There is no account named '{name}' in {self.data_dir}. Check the spelling.")
        return name

    @contextmanager
    def _database(self) -> Iterator[sqlite3.Connection]:
        if not self.in_use:
            self.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
            self.path.touch(mode=0o600)
        with closing(sqlite3.connect(self.path, timeout=30)) as db, db:
            db.executescript(SCHEMA)
            yield db


def hand_over(data_dir: Path | str, name: str, previous: str = "") -> int:
    """Give a user the studies of another, or those made without a login, and say how many there were."""
    store, accounts, name = Store(data_dir), Accounts(data_dir), user_name(name)
    if accounts.in_use:  # otherwise the name is one that a single-sign-on proxy knows
        accounts.existing(name)
    previous = previous and user_name(previous)
    studies = [entry.id for entry in store.list() if entry.owner == previous]
    for study_id in studies:
        record(store.root, None, "hand over", study=study_id, previous=previous, name=name)
        store.give(study_id, name)
    return len(studies)


def _hash_password(password: str) -> str:
    if len(password) < SHORTEST_PASSWORD:
        raise InputError(f"That password is too short. Use at least {SHORTEST_PASSWORD} characters.")
    return generate_password_hash(password, method="scrypt")


def _spelling(name: str) -> str:
    return unicodedata.normalize("NFC", name.strip().lower())


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode("utf-8", "replace")).hexdigest()
