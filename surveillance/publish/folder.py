"""Puts an export into a folder whole or not at all, and touches no file but an earlier export's."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from surveillance.errors import InputError
from surveillance.files import drafting, move

SUMMARY = "summary.json"  # also the record of which files are ours


def fingerprints(files: Mapping[str, bytes]) -> dict[str, str]:
    return {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}


def files_to_replace(folder: Path, names: Iterable[str], public: bool) -> list[str]:
    """The earlier export's files that must go. Refuses a folder where `names` would overwrite any other."""
    nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    if not nearest.is_dir():
        raise InputError(f"'{nearest}' is a file, so it cannot hold the outputs. Name a folder.")
    audience, earlier = _earlier(folder)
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
        if name in names or fingerprints({name: path.read_bytes()})[name] == earlier[name]:
            leaving.append(name)
        elif public and audience == "internal":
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
        with drafting(folder) as draft:
            (draft / "old").mkdir(parents=True)
            for name, content in files.items():
                (draft / name).write_bytes(content)
            moves = [(folder / name, draft / "old" / name) for name in leaving]
            _all_or_none([*moves, *((draft / name, folder / name) for name in files)])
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


def _all_or_none(moves: list[tuple[Path, Path]]) -> None:
    done = []
    try:
        for source, target in moves:
            move(source, target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            move(target, source)
        raise


def _earlier(folder: Path) -> tuple[str, dict[str, str]]:
    """The audience and the files of the export that the folder holds, if it holds one."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        files = {name: digest for name, digest in summary["files"].items() if Path(name).name == name}
        return summary["audience"], files | {SUMMARY: ""}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return "", {}
