"""Where things are in a data folder.

cache/<study>/                what the page has drawn
geographies/<digest>/         shapes and neighbours, once for all the studies on them
inquiries/                    what public answers to inquiries have told
locks/<series>                see `workers.versions`
projects/<project>/           see `workers.project_store`
studies/<study>/entry.json    title, owner and colleagues
studies/<study>/data/         the study itself, which never changes
studies/<study>/jobs/<job>/   see `workers.job_folder`
"""

import re
from pathlib import Path

from platformdirs import user_data_path

from surveillance.errors import InputError

ID_LENGTH = 16
GEOGRAPHIES = "geographies"
CACHE = "cache"


class NotFound(InputError):
    def __init__(self, what: str) -> None:
        super().__init__(f"There is no such {what}. It may have been deleted.")


def default_data_dir() -> Path:
    return user_data_path("prevalens", appauthor=False)


def prepare(root: Path | str) -> Path:
    """Create the data folder if need be, for this user account alone, and give its absolute path."""
    root = Path(root).expanduser().resolve()
    try:
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        for name in ("studies", GEOGRAPHIES):
            (root / name).mkdir(mode=0o700, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"The data folder {root} cannot be used: {error.strerror}. Choose another with --data-dir."
        ) from None
    return root


def is_id(text: object) -> bool:
    """IDs arrive from browsers and brokers and become paths, so nothing else may pass for one."""
    return isinstance(text, str) and re.fullmatch(f"[0-9a-f]{{{ID_LENGTH}}}", text) is not None


def study_path(root: Path, study_id: str) -> Path:
    if not is_id(study_id):
        raise NotFound("study")
    return root / "studies" / study_id


def job_path(root: Path, study_id: str, job_id: str) -> Path:
    if not is_id(job_id):
        raise NotFound("analysis")
    return study_path(root, study_id) / "jobs" / job_id
