"""Files on their way to becoming a study. They may hold patient rows, so none is kept for long.

An upload is a folder of one user's, `uploads/<hash of the user>/<id>/`, with one file or a shapefile's parts.
"""

import hashlib
import os
import re
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import IO

from surveillance.errors import InputError
from surveillance.files import drafting, move, open_private, remove, reporting_full_disk
from workers.executor import repeat

ABANDONED_SECONDS = 3600
LEFT_SECONDS = 600  # after the page is left, which a reload cannot be told from
SWEEP_SECONDS = 60
MOST_PARTS = 20
CHUNK_BYTES = 1 << 20


class Uploads:
    def __init__(self, root: Path) -> None:
        root.mkdir(mode=0o700, exist_ok=True)
        self.root = root
        self._became: dict[Path, str] = {}
        self._closing = threading.Event()
        repeat(self.sweep, SWEEP_SECONDS, self._closing)

    def close(self) -> None:
        """No upload outlives the server."""
        self._closing.set()
        for folder in self.root.glob("*"):
            remove(folder)

    def of(self, user: str) -> "UserUploads":
        return UserUploads(self.root / hashlib.sha256(user.encode()).hexdigest()[:16], self._became)

    def sweep(self) -> None:
        """Remove every upload that has not been used for an hour."""
        for folder in self.root.glob("*/*"):
            with suppress(FileNotFoundError):
                if time.time() - folder.stat().st_mtime > ABANDONED_SECONDS:
                    remove(folder)


class UserUploads:
    """One user's uploads. No ID leads from here to anyone else's."""

    def __init__(self, root: Path, became: dict[Path, str]) -> None:
        self.root, self._became = root, became

    def receive(self, upload_id: str, name: str, stream: IO[bytes], size: int) -> Path:
        """Add a file to an upload, whole or not at all."""
        folder, name = self._path(upload_id), safe_name(name)
        with reporting_full_disk():
            self.root.mkdir(mode=0o700, exist_ok=True)
            folder.mkdir(mode=0o700, exist_ok=True)
        if not (folder / name).exists() and len(list(folder.iterdir())) >= MOST_PARTS:
            raise InputError(f"That is more than {MOST_PARTS} files. Choose only one shapefile's parts.")
        with drafting(folder) as draft:
            with open_private(draft) as file:
                while chunk := stream.read(CHUNK_BYTES):
                    file.write(chunk)
            if draft.stat().st_size != size:
                raise InputError(f"Only part of {name} arrived. Choose it again.")
            move(draft, folder / name)
        return folder / name

    def files(self, upload_id: str) -> list[Path]:
        files = sorted(path for path in self._use(upload_id).iterdir() if not path.name.startswith("."))
        if not files:
            raise _gone()
        return files

    def workspace(self, upload_id: str) -> Path:
        """A folder for what is made from an upload. No uploaded file's name starts with a dot."""
        folder = self._use(upload_id) / ".made"
        with reporting_full_disk():
            folder.mkdir(mode=0o700, exist_ok=True)
        return folder

    def discard(self, upload_id: str) -> None:
        remove(self._path(upload_id))

    def keep_waiting(self, upload_id: str, seconds: float = ABANDONED_SECONDS) -> bool:
        """Let an upload expire so many seconds from now. False if it is gone."""
        moment = time.time() - ABANDONED_SECONDS + seconds
        try:
            os.utime(self._path(upload_id), (moment, moment))
        except FileNotFoundError:
            return False
        return True

    def note_saved(self, upload_id: str, study_id: str) -> None:
        self._became[self._path(upload_id)] = study_id

    def saved_as(self, upload_id: str) -> str | None:
        """The study that an upload became, for a browser that never got the answer."""
        return self._became.get(self._path(upload_id))

    def tie(self, folder: Path, study_id: str) -> None:
        """Note that an upload's folder, or one in its workspace, holds a copy of a saved study's data."""
        with reporting_full_disk():
            (folder / f".of-{study_id}").touch(mode=0o600)

    def discard_copies(self, study_id: str) -> None:
        for note in list(self.root.rglob(f".of-{study_id}")):
            remove(note.parent)

    def _use(self, upload_id: str) -> Path:
        """An existing upload. Using it postpones its expiry."""
        folder = self._path(upload_id)
        try:
            os.utime(folder)
        except FileNotFoundError:
            raise _gone() from None
        return folder

    def _path(self, upload_id: str) -> Path:
        if not (isinstance(upload_id, str) and re.fullmatch("[0-9a-f]{32}", upload_id)):
            raise _gone()
        return self.root / upload_id


def safe_name(name: str) -> str:
    """The user's name for a file, which messages quote, as far as every file system allows it."""
    name = re.sub(r'[\x00-\x1f\x7f<>:"|?*]', "_", re.split(r"[/\\]", name)[-1]).strip(" .")
    stem, dot, suffix = name.rpartition(".") if "." in name else (name, "", "")
    stem = stem.encode(errors="replace")[:100].decode(errors="ignore") or "file"
    if re.match(r"(con|prn|aux|nul|com\d|lpt\d) *(\.|$)", stem, re.IGNORECASE):  # devices, on Windows
        stem = f"_{stem}"
    return f"{stem}{dot}{suffix[:16]}"


def _gone() -> InputError:
    return InputError(
        "The uploaded files are no longer here: they are deleted after an hour without use, "
        "or with the study that they came from. "
        "Go back to Files and choose them again."
    )
