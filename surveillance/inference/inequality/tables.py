"""The tables on inequality that go with a fit, whatever its method."""

import pandas as pd

from surveillance.inference.inequality.deprivation import deprivation_tables
from surveillance.inference.inequality.groups import group_table
from surveillance.result import Result


def comparison_tables(result: Result, step: int | None = None) -> dict[str, pd.DataFrame]:
    """Those of `deprivation_tables`, for the period that the fit's headline describes, and `groups`.

    A public fit brings its own `groups`, since its study has stand-ins for the levels' counts.
    """
    study, fit = result.study, result.step(step)
    tables = deprivation_tables(study, is_latest="estimate" in fit.periods)
    if study.by is None:
        return tables
    return tables | {"groups": fit.tables["groups"] if "groups" in fit.tables else group_table(study)}
