"""The saved projects of one data folder. Their indicators are studies, which say who may see them.

projects/<project>/project.json   its title, and each study's indicator
projects/<project>/places.json    see `workers.places`
projects/<project>/released/      see `surveillance.project.record`
"""

import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path

from filelock import FileLock
from pydantic import BaseModel

from surveillance.errors import InputError
from surveillance.files import read_versioned, remove, reporting_damage, write_json
from surveillance.indicator import Indicator
from surveillance.project import record
from surveillance.project.protection import Protection
from workers.paths import ID_LENGTH, NotFound, is_id
from workers.places import copy_places
from workers.store import Store

FORMAT = 1


class SavedProject(BaseModel):
    """indicators: by study ID, in order. problems: by title, why an indicator has no study.

    record: where its releases are recorded, if that is beside a project file.
    """

    title: str
    indicators: dict[str, Indicator] = {}
    problems: dict[str, str] = {}
    record: str = ""


class Projects:
    def __init__(self, store: Store) -> None:
        self.store, self._protecting = store, threading.Lock()
        self._protection = lru_cache(4)(self._protect)

    def create(self, title: str, project_id: str | None = None) -> str:
        project_id = project_id or secrets.token_hex(ID_LENGTH // 2)
        for folder in (self.folder(project_id).parent, self.folder(project_id)):
            folder.mkdir(mode=0o700, exist_ok=True)
        self._write(project_id, SavedProject(title=title))
        return project_id

    def folder(self, project_id: str) -> Path:
        if not is_id(project_id):
            raise NotFound("project")
        return self.store.root / "projects" / project_id

    def get(self, project_id: str) -> SavedProject:
        """Without the indicators whose studies have been deleted."""
        with reporting_damage("project"):
            try:
                saved = SavedProject(**read_versioned(self.folder(project_id) / "project.json", FORMAT))
            except FileNotFoundError:
                raise NotFound("project") from None
        saved.indicators = {
            key: each for key, each in saved.indicators.items() if self.store.folder(key).is_dir()
        }
        return saved

    @contextmanager
    def editing(self, project_id: str) -> Iterator[SavedProject]:
        """What is changed within the block is saved at its end."""
        self.get(project_id)
        with FileLock(self.folder(project_id) / "lock", mode=0o600):
            yield (saved := self.get(project_id))
            self._write(project_id, saved)

    def put(self, project_id: str, study_id: str, indicator: Indicator, replacing: str | None = None) -> None:
        """Add a study as the last indicator, or in the place of another."""
        with self.editing(project_id) as saved:
            others = {key: each for key, each in saved.indicators.items() if key not in (study_id, replacing)}
            if any(each.title == indicator.title for each in others.values()):
                raise InputError(
                    f"The project already has an indicator called '{indicator.title}'. Give another title."
                )
            order = (study_id if key == replacing else key for key in [*saved.indicators, study_id])
            saved.indicators = {key: others.get(key, indicator) for key in order}
            saved.problems.pop(indicator.title, None)
            if not self.store.entry(study_id).project:
                copy_places(self.store.folder(study_id), self.folder(project_id))
            self.store.edit(study_id, project=project_id, title=indicator.title)

    def delete(self, project_id: str) -> None:
        """Its own files, once no study of it is left."""
        if not any(entry.project == project_id for entry in self.store.list()):
            remove(self.folder(project_id))

    def record_of(self, project_id: str) -> Path:
        return Path(self.get(project_id).record or self.folder(project_id) / "released")

    def protection(self, project_id: str, threshold: int) -> Protection:
        """Kept in memory for as long as the indicators and the record stay as they are."""
        folder = self.record_of(project_id)
        state = tuple(self.get(project_id).indicators.items()), folder, tuple(record.files_of(folder))
        with self._protecting:  # all of a page's panels ask at once
            return self._protection(*state, threshold)

    @contextmanager
    def releasing(self, project_id: str, threshold: int) -> Iterator[None]:
        """Make a public file within this block, and it is recorded as published."""
        with record.holding(folder := self.record_of(project_id)):
            protection = self.protection(project_id, threshold)
            yield
            if protection is not self.protection(project_id, threshold):
                raise InputError("The project was changed while this was being exported. Try again.")
            record.add_to_record(folder, protection.tables.values())

    def _protect(
        self,
        indicators: tuple[tuple[str, Indicator], ...],
        folder: Path,
        _files: tuple[Path, ...],
        threshold: int,
    ) -> Protection:
        studies = []
        for study_id, indicator in indicators:
            with suppress(NotFound):
                studies.append((indicator, self.store.open(study_id)))
        return Protection.of(studies, record.read_record(folder), threshold)

    def _write(self, project_id: str, saved: SavedProject) -> None:
        write_json(self.folder(project_id) / "project.json", {"format": FORMAT} | saved.model_dump())
