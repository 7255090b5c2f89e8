"""Reads members out of a ZIP archive. Their names never become paths, so none can land elsewhere."""

import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from surveillance.errors import InputError
from surveillance.intake.limits import Limits

DIRECTORY_ENTRY = b"PK\x01\x02"
BLOCK = 1 << 22


class Archive:
    """`members` holds the files inside, less the hidden ones that macOS adds."""

    def __init__(self, file: zipfile.ZipFile, name: str) -> None:
        self._file, self._name = file, name
        unpacked = sum(entry.file_size for entry in file.infolist())
        Limits().check(
            "unpacked_bytes", unpacked, f"{name} is too large unpacked", "Zip the boundaries alone"
        )
        named = {PurePosixPath(entry.filename.replace("\\", "/")): entry for entry in file.infolist()}
        self.members = {
            path: entry
            for path, entry in named.items()
            if path.name
            and not entry.is_dir()
            and "__MACOSX" not in path.parts
            and not path.name.startswith(".")
        }

    def extract(self, member: PurePosixPath, target: Path) -> None:
        entry = self.members[member]
        if entry.flag_bits & 1:
            raise InputError(f"{self._name} is protected by a password. Zip the files again without one.")
        # Deflate is unpacked a block at a time and stops at the declared size. Other methods are not.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(
                f"{self._name} uses an unusual compression. Unzip it and choose the files themselves."
            )
        with self._file.open(entry) as packed, target.open("wb") as plain:
            shutil.copyfileobj(packed, plain)


@contextmanager
def open_archive(path: Path) -> Iterator[Archive]:
    _check_member_count(path)
    try:
        with zipfile.ZipFile(path) as file:
            yield Archive(file, path.name)
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, UnicodeDecodeError) as error:
        raise InputError(
            f"{path.name} is a damaged or incomplete ZIP archive. Download or zip it again."
        ) from error


def _check_member_count(path: Path) -> None:
    """Count entries in the raw bytes, since opening an archive loads every one of them into memory."""
    limits, count = Limits(), 0
    with path.open("rb") as file:
        while block := file.read(BLOCK):
            count += block.count(DIRECTORY_ENTRY)
            limits.check(
                "archive_members", count, f"{path.name} holds too many files", "Zip the boundaries alone"
            )
