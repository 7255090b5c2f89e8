"""What one account may store, so that nobody fills the disk for everyone. A laptop has no limit."""

import math
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from surveillance.errors import DiskFullError, InputError

VARIABLE, DEFAULT_MB = "PREVALENS_MAX_ACCOUNT_MB", 20_480


def account_limit() -> float:
    """In bytes."""
    text = os.environ.get(VARIABLE) or DEFAULT_MB
    with suppress(ValueError):
        if (megabytes := float(text)) > 0:
            return megabytes * 2**20
    raise InputError(f"{VARIABLE} holds '{text}'. Give a number of megabytes, such as {DEFAULT_MB}.")


def size_of(folders: Iterable[Path]) -> int:
    total = 0
    for folder in folders:
        for parent, _, names in os.walk(folder):
            for name in names:
                with suppress(FileNotFoundError):
                    total += Path(parent, name).stat().st_size
    return total


def require_room(owner: str, used: int, adding: int, limit: float) -> None:
    if used + adding > limit:
        more = f", and this needs {megabytes(adding)} more" if adding else ""
        raise DiskFullError(
            f"The account {owner} stores {megabytes(used)} of the {megabytes(limit)} that it may{more}. "
            f"Delete a study or an analysis, or ask the server's administrator to raise {VARIABLE}."
        )


def megabytes(size: float) -> str:
    return f"{math.ceil(size / 2**20):,} MB"
