"""The named places that are kept for inquiries: one file in a project's folder, or in a lone study's."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock

from surveillance.files import read_versioned, reporting_damage, write_json
from surveillance.inquiry import Inquiry

FORMAT = 1
FILE = "places.json"
WHERE = {"place", "near", "rings"}  # periods and words belong to one inquiry, and are not kept

Places = dict[str, Inquiry]


def read_places(folder: Path) -> Places:
    """By name."""
    if not (folder / FILE).exists():
        return {}
    with reporting_damage("list of places"):
        saved = read_versioned(folder / FILE, FORMAT)["places"]
        return {name: Inquiry(**where) for name, where in saved.items()}


@contextmanager
def editing_places(folder: Path) -> Iterator[Places]:
    """What is changed within the block is saved at its end."""
    with FileLock(folder / "places.lock", mode=0o600):
        yield (places := read_places(folder))
        saved = {name: each.model_dump(include=WHERE) for name, each in places.items()}
        write_json(folder / FILE, {"format": FORMAT, "places": saved})


def copy_places(source: Path, target: Path) -> None:
    """Those already in `target` keep their names."""
    if found := read_places(source):
        with editing_places(target) as places:
            places |= found | places
