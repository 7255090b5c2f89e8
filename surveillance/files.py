"""Files that only their owner can read, and that appear whole or not at all."""

import errno
import json
import os
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from surveillance.errors import DamagedFileError, DiskFullError, InputError, NewerFormatError

DRAFT = ".draft-"
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
DISK_FULL = (
    "The disk that holds the data folder is full, so this could not be saved. Saved studies are unharmed. "
    "Free some space, for instance by deleting a study, and try again."
)


def open_private(path: Path) -> BinaryIO:
    """Open a file that must not exist yet."""
    return open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600))


@contextmanager
def new_file(path: Path) -> Iterator[BinaryIO]:
    """A private file that has reached the disk when the block ends."""
    with open_private(path) as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def drafting(folder: Path) -> Iterator[Path]:
    """A free name in `folder`. Build a file or a folder there and `move` it into place, or it is removed."""
    draft = folder / f"{DRAFT}{secrets.token_hex(8)}"
    try:
        with reporting_full_disk():
            yield draft
    finally:
        remove(draft)


@contextmanager
def reporting_full_disk() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in NO_ROOM:
            raise DiskFullError(DISK_FULL) from None
        raise


def move(source: Path, target: Path) -> None:
    """Rename atomically. Windows refuses while a reader or a virus scanner has a file open, so wait."""
    for _ in range(40 if os.name == "nt" else 0):
        try:
            source.replace(target)
            return
        except PermissionError:
            time.sleep(0.05)
    source.replace(target)


def move_unless_beaten(draft: Path, folder: Path) -> None:
    """Move a folder into place, unless another process has just put its own there."""
    try:
        move(draft, folder)
    except OSError:
        if not folder.is_dir():
            raise


def remove(path: Path) -> None:
    """Remove a file or a folder, as far as is possible now."""
    try:
        path.unlink(missing_ok=True)
    except OSError:
        shutil.rmtree(path, ignore_errors=True)


def write_json(path: Path, content: Any) -> None:
    """Write or replace a file atomically. NumPy values are stored as plain numbers."""
    text = json.dumps(content, default=lambda value: value.tolist())
    with drafting(path.parent) as draft:
        with new_file(draft) as file:
            file.write(text.encode())
        move(draft, path)


def read_json(path: Path) -> Any:
    return json.loads(path.read_bytes())


def read_versioned(path: Path, newest: int) -> dict[str, Any]:
    """A JSON object without its `format` number, which must be one that this release knows."""
    content = read_json(path)
    if (found := content.pop("format")) > newest:
        raise NewerFormatError(
            f"{path.name} was saved by a newer release of Prevalens (format {found}; this release reads up "
            f"to {newest}). Upgrade Prevalens to open it."
        )
    return content


@contextmanager
def reporting_damage(what: str) -> Iterator[None]:
    """Explain whatever goes wrong while stored files are being read."""
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError, NotImplementedError) as error:
        raise DamagedFileError(
            f"The saved {what} cannot be read: one of its files is missing or damaged. "
            "Restore it from a backup, or make it again from the original files."
        ) from error
