"""The saved studies of one data folder. It records who may see each; checking that is the caller's job."""

from __future__ import annotations

import hashlib
import secrets
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from filelock import FileLock

from surveillance.disclosure.table import with_pools
from surveillance.errors import InputError
from surveillance.files import DRAFT, drafting, move, read_versioned, remove, reporting_damage, write_json
from surveillance.geography import Geography
from surveillance.result import Result
from surveillance.storage import (
    read_pools,
    read_result,
    read_study,
    write_geography,
    write_pools,
    write_study,
)
from surveillance.study import Study
from surveillance.wording import default_title
from workers.paths import GEOGRAPHIES, ID_LENGTH, NotFound, is_id, job_path, prepare, study_path

ENTRY_FORMAT = 1
DELETED = ".deleted-"
KEPT_OPEN = 128  # enough for the indicators of a large project
LONGEST_TITLE = 200
ABANDONED_SECONDS = 3600


@dataclass(frozen=True)
class Entry:
    """What a list of studies shows. `owner` is empty on a laptop, where nobody logs in."""

    id: str
    title: str
    owner: str
    shared_with: tuple[str, ...]
    created: float  # seconds since 1970
    kind: str
    areas: int
    synthetic: bool
    digest: str  # of the study's files
    example: str = ""  # the key of the built-in example that this is a copy of
    periods: str = ""  # the first and the last
    follows: dict[str, str] = field(default_factory=dict, hash=False)  # see `workers.versions`
    geography: str = ""  # its digest. A study of an earlier release holds its own
    project: str = ""  # the ID of the project that it is an indicator of
    earlier: tuple[str, ...] = ()  # the IDs and titles of its earlier versions, starting with an ID
    pending: str = ""  # its series, until the run that saved it ends well. No list shows it till then

    @property
    def series(self) -> str:
        """An ID that all its versions share, and all the indicators of its project."""
        return self.project or (*self.earlier, self.id)[0]

    def visible_to(self, user: str) -> bool:
        return user == self.owner or user in self.shared_with


class Store:
    """Safe to use from many threads. An unknown or malformed ID raises `NotFound`, an `InputError`."""

    def __init__(self, root: Path | str, require_room: Callable[[str], None] = lambda owner: None) -> None:
        self.root = prepare(root)
        self.require_room = require_room  # raises if an owner may store no more
        self._editing = threading.Lock()
        self._shelf = self.root / GEOGRAPHIES
        # Across processes: a geography must not be cleared away while a study on it is being saved.
        self._shelving = FileLock(self.root / f"{GEOGRAPHIES}.lock", mode=0o600)
        self._study = lru_cache(KEPT_OPEN)(self._read_study)
        self._result = lru_cache(KEPT_OPEN)(read_result)
        self._sweep()

    def add(self, study: Study, owner: str = "", *, reuse: bool = False, **fields: Any) -> str:
        """Save a study and give its ID. With `reuse`, an identical study of this owner serves instead.

        fields: of its `Entry`.
        """
        self.require_room(owner)
        geography = Geography.of(study)
        with drafting(self.root / "studies") as draft:
            draft.mkdir(mode=0o700)
            write_study(study, draft / "data", geography.digest)
            digest = _digest(draft / "data")
            for other in self.list(owner) if reuse else ():
                if (other.owner, other.digest) == (owner, digest):
                    return other.id
            entry = Entry(
                id=secrets.token_hex(ID_LENGTH // 2),
                title=default_title(study),
                owner=owner,
                shared_with=(),
                created=time.time(),
                kind=study.kind,
                areas=len(study.areas),
                synthetic=study.about.synthetic,
                digest=digest,
                geography=geography.digest,
                periods=""
                if study.periods is None
                else " to ".join(study.periods["label"].iloc[[0, -1]].unique()),
            )
            _write_entry(replace(entry, **fields), draft)
            with self._shelving:
                write_geography(geography, self._shelf)
                move(draft, self.folder(entry.id))
        return entry.id

    def folder(self, study_id: str) -> Path:
        """Whatever is kept in here is deleted with the study."""
        return study_path(self.root, study_id)

    def entry(self, study_id: str) -> Entry:
        """Always fresh from disk, so that a change of access holds at once."""
        with reporting_damage("study"):
            try:
                content = read_versioned(self.folder(study_id) / "entry.json", ENTRY_FORMAT)
            except FileNotFoundError:
                raise NotFound("study") from None
            content.update(id=study_id, shared_with=tuple(content["shared_with"]))
            content.update(earlier=tuple(content.get("earlier", ())))
            return Entry(**content)

    def list(self, user: str | None = None, *, pending: str = "") -> list[Entry]:
        """The studies that `user` owns or was given, or all of them. Newest first."""
        entries = []
        for folder in (self.root / "studies").iterdir():
            if is_id(folder.name):
                with suppress(InputError):  # one deleted or damaged study must not hide the others
                    entries.append(self.entry(folder.name))
        visible = [entry for entry in entries if user is None or entry.visible_to(user)]
        return sorted((each for each in visible if each.pending == pending), key=lambda entry: -entry.created)

    def open(self, study_id: str) -> Study:
        """The study under its present title. Recent ones stay in memory, so call this freely."""
        return self._study(study_id, self.entry(study_id).title)

    def open_result(self, study_id: str, job_id: str) -> Result:
        """A finished job's result. Steps are read when asked for, and recent results stay in memory."""
        study, folder = self.open(study_id), job_path(self.root, study_id, job_id) / "result"
        if not folder.is_dir():
            raise NotFound("result")
        return self._result(folder, study, lazy=True)

    def keep_pools(self, study_id: str, threshold: int) -> None:
        """Call it when a study is published, so that later releases of it have the same pools."""
        write_pools(with_pools(self.open(study_id), threshold), threshold, self.folder(study_id))

    def rename(self, study_id: str, title: str) -> Entry:
        return self.edit(study_id, title=checked_title(title))

    def share(self, study_id: str, users: Iterable[str]) -> Entry:
        """Set the whole list of colleagues who may see the study."""
        return self.edit(study_id, shared_with=tuple(sorted(set(users))))

    def give(self, study_id: str, owner: str) -> Entry:
        return self.edit(study_id, owner=owner)

    def delete(self, study_id: str, job_id: str | None = None) -> None:
        """Remove one job, or the study with all its jobs. Running pieces stop, with nowhere left to write."""
        folder = self.folder(study_id) if job_id is None else job_path(self.root, study_id, job_id)
        deleted = self.root / "studies" / f"{DELETED}{secrets.token_hex(8)}"
        try:
            move(folder, deleted)
        except FileNotFoundError:
            raise NotFound("study" if job_id is None else "analysis") from None
        self._study.cache_clear()
        self._result.cache_clear()
        self._clear_shelf()
        for _ in range(50):  # a file may be open, or half created, for a moment longer
            remove(deleted)
            if not deleted.exists():
                return
            time.sleep(0.1)
        raise InputError(
            f"It is deleted, but another program holds some of its files in {deleted}. "
            "They will be removed when Prevalens next starts."
        )

    def _read_study(self, study_id: str, title: str) -> Study:
        study = read_pools(self.folder(study_id), read_study(self.folder(study_id) / "data", self._shelf))
        return replace(study, about=study.about.model_copy(update={"title": title}))

    def edit(self, study_id: str, **changes: Any) -> Entry:
        with self._editing:
            entry = replace(self.entry(study_id), **changes)
            _write_entry(entry, self.folder(study_id))
        return entry

    def _clear_shelf(self) -> None:
        """Remove the geographies that no study is on. While any entry cannot be read, all may be needed."""
        with self._shelving, suppress(InputError):
            ids = filter(is_id, (folder.name for folder in (self.root / "studies").iterdir()))
            used = {self.entry(study_id).geography for study_id in ids}
            for folder in (each for each in self._shelf.iterdir() if each.name not in used):
                move(folder, unused := self.root / "studies" / f"{DELETED}{secrets.token_hex(8)}")
                remove(unused)

    def _sweep(self) -> None:
        """Remove what a killed process left half deleted or half saved."""
        for path in (self.root / "studies").glob(".*"):
            with suppress(FileNotFoundError):
                old = time.time() - path.stat().st_mtime > ABANDONED_SECONDS
                if path.name.startswith(DELETED) or (path.name.startswith(DRAFT) and old):
                    remove(path)


def checked_title(title: str) -> str:
    title = " ".join(title.split())
    if not 0 < len(title) <= LONGEST_TITLE:
        raise InputError(f"Give it a title of 1 to {LONGEST_TITLE} characters.")
    return title


def _write_entry(entry: Entry, folder: Path) -> None:
    write_json(folder / "entry.json", {"format": ENTRY_FORMAT} | asdict(entry))


def _digest(folder: Path) -> str:
    total = hashlib.sha256()
    for path in sorted(folder.iterdir()):
        with path.open("rb") as file:
            total.update(hashlib.file_digest(file, "sha256").digest())
    return total.hexdigest()
