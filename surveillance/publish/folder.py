"""Puts an export into a folder whole or not at all, and touches no file but an earlier export's."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from surveillance.errors import InputError
from surveillance.files import DRAFT, drafting, move

SUMMARY = "summary.json"  # also the record of which files are ours


def fingerprints(files: Mapping[str, bytes]) -> dict[str, str]:
    return {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}


def files_to_replace(folder: Path, names: Iterable[str], public: bool) -> list[str]:
    """The earlier export's files that must go. Refuses a folder where `names` would overwrite any other."""
    nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    if not nearest.is_dir():
        raise InputError(f"'{nearest}' is a file, so it cannot hold the outputs. Name a folder.")
    is_internal, earlier = _earlier(folder)
    leaving = []
    for name in dict.fromkeys([*names, *earlier]):
        path = folder / name
        if not path.exists():
            continue
        if name not in earlier or not path.is_file():
            raise InputError(
                f"'{path}' was not written by Prevalens, and the outputs would replace it. "
                "Move it, or choose another folder."
            )
        if name in names or fingerprints({name: path.read_bytes()})[name] in earlier[name]:
            leaving.append(name)
        elif public and is_internal:
            raise InputError(
                f"'{path}' comes from an internal export and has been edited since, so it is not removed, "
                "and must not lie among public files. Move it, or choose another folder."
            )
    return leaving


def write_folder(folder: Path, files: Mapping[str, bytes], public: bool) -> None:
    created = [place for place in (folder, *folder.absolute().parents) if not place.exists()]
    try:
        leaving = files_to_replace(folder, files, public)
        folder.mkdir(parents=True, exist_ok=True)
        abandoned = _drafts(folder)
        with drafting(folder) as draft:
            draft.mkdir(mode=0o700)
            (draft / "old").mkdir()
            for name, content in files.items():
                _with_folder(draft / name).write_bytes(content)
            moves = [(folder / name, draft / "old" / name) for name in leaving]
            moves += [(each, draft / "old" / each.name) for each in abandoned]
            _all_or_none([*moves, *((draft / name, folder / name) for name in files)])
        for emptied in {(folder / name).parent for name in leaving} - {folder}:
            with suppress(OSError):
                emptied.rmdir()
    except BaseException as error:
        for place in created:
            with suppress(OSError):
                place.rmdir()
        if not isinstance(error, OSError):
            raise
        raise InputError(
            f"The outputs could not be written to '{folder}': {error.strerror}. Close any of its files that "
            "are open in another program, or choose another folder."
        ) from None


def _with_folder(path: Path) -> Path:
    """A project has a folder for each indicator."""
    path.parent.mkdir(exist_ok=True)
    return path


def _is_inside(name: str) -> bool:
    parts = name.split("/")
    return len(parts) <= 2 and all(part not in ("", "..") and Path(part).name == part for part in parts)


def _all_or_none(moves: list[tuple[Path, Path]]) -> None:
    done = []
    try:
        for source, target in moves:
            move(source, _with_folder(target))
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            move(target, source)
        raise


def _drafts(folder: Path) -> list[Path]:
    """What killed exports left behind. An internal one's holds small counts."""
    return [old.parent for old in folder.glob(f"{DRAFT}*/old")]


def _earlier(folder: Path) -> tuple[bool, dict[str, set[str]]]:
    """Whether an earlier export in the folder was internal, and the hashes that its files may have.

    One that was killed while moving its files has left some, and the summaries that list them in its draft.
    """
    is_internal, files = False, defaultdict(set)
    for place in (folder, *(place for draft in _drafts(folder) for place in (draft, draft / "old"))):
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            summary = json.loads((place / SUMMARY).read_bytes())
            listed = {name: digest for name, digest in summary["files"].items() if _is_inside(name)}
            is_internal |= summary["audience"] == "internal"
            for name, digest in (listed | {SUMMARY: ""}).items():
                files[name].add(digest)
    return is_internal, files
