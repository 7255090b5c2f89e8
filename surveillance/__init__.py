"""Small-area surveillance: files -> Study -> Result -> export.

The names in `__all__` are the public interface; the modules behind them may change. They load on
first use, so that a worker or `prevalens --help` does not wait for libraries it never needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from surveillance.errors import DamagedFileError, DiskFullError, InputError, NewerFormatError, Question
from surveillance.version import VERSION as __version__

if TYPE_CHECKING:
    from surveillance.analysis import fit
    from surveillance.inference.inquiry.answer import inquire
    from surveillance.intake import load_study
    from surveillance.intake.periods.adding import add_period
    from surveillance.project.exporting import export_project
    from surveillance.project.loading import load_project
    from surveillance.project.members import Project
    from surveillance.publish import export, read_bundle
    from surveillance.result import Result
    from surveillance.signals import compare_signals
    from surveillance.study import Study
    from surveillance.wording.alerts import latest_alerts

__all__ = [
    "DamagedFileError",
    "DiskFullError",
    "InputError",
    "NewerFormatError",
    "Project",
    "Question",
    "Result",
    "Study",
    "__version__",
    "add_period",
    "compare_signals",
    "export",
    "export_project",
    "fit",
    "inquire",
    "latest_alerts",
    "load_project",
    "load_study",
    "read_bundle",
]

_HOMES = {
    "load_study": "intake",
    "add_period": "intake.periods.adding",
    "compare_signals": "signals",
    "latest_alerts": "wording.alerts",
    "fit": "analysis",
    "inquire": "inference.inquiry.answer",
    "export": "publish",
    "read_bundle": "publish",
    "load_project": "project.loading",
    "export_project": "project.exporting",
    "Project": "project.members",
    "Result": "result",
    "Study": "study",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'surveillance' has no attribute '{name}'")
    return getattr(import_module(f"surveillance.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
