"""Every method that accepts each real data set and example, with default settings, checked for nonsense."""

import sys
import time
from collections.abc import Iterator

from benchmarks.scoring import print_header, print_row
from benchmarks.studies import SHARED_DATA
from benchmarks.sweep_checks import faults
from benchmarks.sweep_studies import STUDIES
from surveillance import InputError, Result, Study
from surveillance.analysis import Analysis
from surveillance.disclosure.control import disclose
from surveillance.methods.registry import NAMES, get_method

QUICK = (
    "Example, North Carolina",
    "Kentucky, expected",
    "Pennsylvania, US standard",
    "New York City, asthma",
    "New Mexico, by year",
)


def accepted(study: Study, quick: bool) -> Iterator[Analysis]:
    """A refusal counts only if it comes before the work."""
    for method in NAMES:
        is_cut = quick and "replicates" in get_method(method).settings.model_fields
        try:
            (analysis := Analysis.of(study, method, {"replicates": 39} if is_cut else {})).count_pieces()
            _ = analysis.data.rows
        except InputError:
            continue
        yield analysis


def faults_of(result: Result) -> list[str]:
    """In what the analyst sees, and in what the public does."""
    return [
        f"{audience}: {fault}"
        for audience in ("internal", "public")
        for fault in faults(disclose(result, audience=audience))
    ]


def main(quick: bool = False) -> None:
    names = [name for name in (QUICK if quick else STUDIES) if SHARED_DATA.is_dir() or "Example" in name]
    found = []
    print_header("Study", "Methods", "Faults", "Processor seconds")
    for name in names:
        started, before, analyses = time.process_time(), len(found), list(accepted(STUDIES[name](), quick))
        for analysis in analyses:
            try:
                seen = faults_of(analysis.run())
            except Exception as error:  # one method's failure must not hide the others'
                seen = [repr(error)]
            found += [f"- {name}, {analysis.method.name}: {fault}" for fault in seen]
        print_row([name, len(analyses), len(found) - before, f"{time.process_time() - started:.0f}"])
    print("", *found, sep="\n")
    if found:
        sys.exit(1)
