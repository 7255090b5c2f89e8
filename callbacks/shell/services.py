"""What one running app holds. Panels never touch it: they go through `callbacks.shell.session`."""

import threading
from pathlib import Path

from dash import Dash

from callbacks.access import audit, quota
from callbacks.access.accounts import Accounts
from callbacks.access.guard import LOCAL_USER, Access
from callbacks.shell.cache import DiskCache, SharedCache
from callbacks.studies import kept_files
from callbacks.studies.uploads import Uploads
from surveillance.indicator import Indicator
from workers.executor import repeat
from workers.jobs import Jobs
from workers.paths import CACHE, GEOGRAPHIES, NotFound, study_path
from workers.project_store import Projects
from workers.store import Store

EXTENSION = "prevalens"
FIRST_EXAMPLE = "county"


class Services:
    def __init__(self, data_dir: Path | str, broker: str | None, host: str) -> None:
        self.store = Store(data_dir, self.require_room)
        self.limit = quota.account_limit()
        root = self.store.root
        self.access = Access.configure(Accounts(root), host)
        self.jobs = Jobs(self.store, broker)
        self.projects = Projects(self.store)
        self.cache = SharedCache(broker) if broker else DiskCache(root / CACHE)
        self.uploads = Uploads(root / "uploads")
        self._adding_example, self._closed = threading.Lock(), threading.Event()
        kept_files.days_kept()  # a bad setting stops the start, not a later save
        repeat(lambda: kept_files.sweep(root), 3600, self._closed)

    def close(self) -> None:
        self._closed.set()
        self.uploads.close()
        self.jobs.close()

    def stored(self, user: str) -> int:
        """The bytes of a user's own studies, with their analyses, and of their uploads."""
        root, owned = self.store.root, [each for each in self.store.list(user) if each.owner == user]
        maps = {root / GEOGRAPHIES / each.geography for each in owned if each.geography}
        return quota.size_of(
            [*(study_path(root, each.id) for each in owned), *maps, self.uploads.of(user).root]
        )

    def require_room(self, user: str, adding: int = 0) -> None:
        if user != LOCAL_USER:
            quota.require_room(user, self.stored(user), adding, self.limit)

    def record(self, user: str, action: str, **details: object) -> None:
        audit.record(self.store.root, user, action, **details)

    def example(self, user: str, key: str = FIRST_EXAMPLE) -> str:
        """A user's own copy of an example. It is made on first use, and its analysis started."""
        with self._adding_example:
            for entry in self.store.list(user):
                if (entry.owner, entry.example) == (user, key):
                    return entry.id
            from surveillance.intake.examples.demo import EXAMPLES  # later starts need none of intake

            if key not in EXAMPLES:
                raise NotFound("example")
            study_id = self.store.add(study := (example := EXAMPLES[key]).load(), user, example=key)
            self.jobs.submit(study_id)
            if others := example.others(study):
                project_id = self.projects.create(example.project)
                self.projects.put(project_id, study_id, Indicator(title=example.title, better="lower"))
                for indicator, other in others:
                    self.projects.put(project_id, other_id := self.store.add(other, user), indicator)
                    self.jobs.submit(other_id)
            return study_id


def services_of(app: Dash) -> Services:
    return app.server.extensions[EXTENSION]
