"""The ZIP archive of a data.census.gov table or an NHGIS crosswalk: the data, beside their notes."""

import re
import shutil
import tempfile
import weakref
from pathlib import Path

from surveillance.errors import InputError
from surveillance.intake.archives import open_archive
from surveillance.intake.report import listed
from surveillance.intake.tables.formats.delimited import Delimited

_DATA = r"(?i)(ACS|DEC|PEP)\w+\.\w+(-Data|_data_with_overlays_.*)\.csv|nhgis_\w+\.csv"


def census_data(path: Path, encoding: str | None) -> Delimited | None:
    """None for any other archive. The data are public, so they may lie in a temporary folder while in use."""
    try:
        with open_archive(path) as archive:
            found = [member for member in archive.members if re.fullmatch(_DATA, member.name)]
    except (ValueError, OSError):  # the reader of workbooks says what is wrong with it
        return None
    if not found:
        return None
    if len(found) > 1:
        raise InputError(
            f"{path.name} holds several tables or years: {listed(each.name for each in found)}. "
            "Unzip it and choose one."
        )
    folder = Path(tempfile.mkdtemp(prefix="prevalens-"))
    try:
        with open_archive(path) as archive:
            archive.extract(found[0], folder / "data.csv")
        text = Delimited(folder / "data.csv", encoding)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    text.name = path.name
    weakref.finalize(text, shutil.rmtree, folder, ignore_errors=True)
    return text
