"""A saved analysis: the study, the method and its settings in one archive, to be repeated anywhere.

Every release must read every earlier format; the tests keep a bundle of each.
"""

from __future__ import annotations

import io
import json
import re
import tempfile
import zipfile
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from surveillance.disclosure.release import INTERNAL
from surveillance.disclosure.reliability import THRESHOLD
from surveillance.disclosure.table import with_pools
from surveillance.errors import DamagedFileError, InputError
from surveillance.files import read_versioned
from surveillance.intake.archives import open_archive
from surveillance.publish.options import ExportOptions
from surveillance.result import Result
from surveillance.storage import read_study, write_study
from surveillance.study import Study
from surveillance.version import VERSION

FORMAT = 3
HEADER = "bundle.json"
_FIELDS = {"method": str, "settings": dict, "penalties": dict, "label": str, "look": dict}
_NOT_SAVED = {"audience", "formats", "step", "region_reports"}
README = f"{INTERNAL}\nRepeat this analysis with: prevalens run bundle.zip --out FOLDER\n"


@dataclass(frozen=True, eq=False)
class Bundle:
    """penalties and label: the step that the sliders were on. look: the map's title, layer and colours."""

    study: Study
    method: str
    settings: dict[str, Any]
    penalties: dict[str, float]
    label: str
    look: dict[str, Any]

    def options(self, result: Result) -> dict[str, Any]:
        """The export options that repeat the saved view of `result`. The audience is never among them."""
        for index in (result.selected, *range(len(result.steps))):
            step = result.steps[index]
            if (step.label, step.penalties.keys()) == (self.label, self.penalties.keys()) and all(
                np.isclose(value, self.penalties[name], rtol=1e-6, atol=0)
                for name, value in step.penalties.items()
            ):
                return self.look | {"step": index}
        saved = ", ".join(f"{name}={value:.6g}" for name, value in self.penalties.items()) or self.label
        raise InputError(
            f"The bundle was saved at {saved}, which this fit did not try. Repeat it with the release of "
            f"Prevalens that its {HEADER} names, and with its own settings."
        )


def write_bundle(result: Result, options: ExportOptions) -> bytes:
    step = result.step(options.step)
    header = {
        "format": FORMAT,
        "notice": INTERNAL,
        "version": VERSION,
        "method": result.method,
        "settings": result.settings,
        "penalties": step.penalties,
        "label": step.label,
        "look": options.model_dump(exclude_defaults=True, exclude=_NOT_SAVED),
    }
    content = io.BytesIO()
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(content, "w") as archive:
        archive.writestr("INTERNAL.txt", README)
        archive.writestr(HEADER, json.dumps(header, indent=2, default=float))
        write_study(with_pools(result.study, options.threshold), Path(folder))
        for path in sorted(Path(folder).iterdir()):
            archive.writestr(path.name, path.read_bytes())
    return content.getvalue()


def read_bundle(path: str | PathLike[str]) -> Bundle:
    """Open a bundle. `fit(bundle.study, bundle.method, **bundle.settings)` repeats its numbers."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"There is no file '{path}'. Check the bundle's name and folder.")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        try:
            _unpack(path, folder)
            header = read_versioned(folder / HEADER, FORMAT)
            saved = {key: kind(header[key]) for key, kind in _FIELDS.items()}
            saved["penalties"] = {key: float(value) for key, value in saved["penalties"].items()}
            # A repeat never discloses more than the default does, unless its own options ask for that.
            saved["look"].pop("audience", None)
            if saved["look"].get("threshold", THRESHOLD) < THRESHOLD:
                del saved["look"]["threshold"]
        except InputError:
            raise
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            raise DamagedFileError(
                f"'{path.name}' is not a Prevalens bundle, or it is damaged. Export the bundle again. "
                "To analyse zipped boundaries, name them with --areas."
            ) from None
        return Bundle(read_study(folder), **saved)


def _unpack(path: Path, folder: Path) -> None:
    """Take the bundle's own files, under names that cannot lead anywhere else."""
    with open_archive(path) as archive:
        for member in archive.members:
            if re.fullmatch(r"[a-z_]{4,}\.(json|parquet)", member.name):
                archive.extract(member, folder / member.name)
