"""A folder with a JSON file for each public answer that told more than the map's own files."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from filelock import FileLock

from surveillance.disclosure.inquiries import PublishedSum, disclosed_answer
from surveillance.errors import InputError
from surveillance.files import read_versioned, reporting_damage, write_json
from surveillance.inference.inquiry.answer import InquiryResult
from surveillance.inquiry import Inquiry
from surveillance.result import Result

FORMAT = 1
INQUIRIES = "inquiries"  # its name in a data folder, or in a project's record


def public_answer(
    result: Result,
    inquiry: Inquiry,
    threshold: int,
    record: Path | None,
    step: int | None = None,
    keep: bool = False,
) -> InquiryResult:
    """Safe beside the answers in the folder `record`. step: one of the public fit. keep: it is to go out."""
    with _holding(record) if record and keep else nullcontext():
        found, added = disclosed_answer(result, inquiry, threshold, _read(record) if record else None, step)
        if record and keep and added:
            name = hashlib.sha256(repr(added).encode(errors="replace")).hexdigest()[:32]
            write_json(record / f"{name}.json", {"format": FORMAT, "sums": [s.model_dump() for s in added]})
    return found


@contextmanager
def _holding(folder: Path) -> Iterator[None]:
    """Two answers at once would each be checked without the other, so one waits."""
    try:
        folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder.mkdir(mode=0o700, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"A public answer cannot be recorded in {folder}: {error.strerror}. Name a folder that you can "
            "write to with --data-dir."
        ) from None
    with FileLock(folder / "lock"):
        yield


def _read(folder: Path) -> list[PublishedSum]:
    with reporting_damage("record of public inquiries"):
        paths = sorted(folder.glob("*.json"))
        return [PublishedSum(**each) for path in paths for each in read_versioned(path, FORMAT)["sums"]]
