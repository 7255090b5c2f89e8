"""The scan's settings, and what they come to for one study."""

from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from surveillance.errors import InputError
from surveillance.inference.overdispersion import CountTestSettings, Switch
from surveillance.method import KIND_NAMES
from surveillance.study import Study

# The first is the default.
MODELS = {
    "binomial": ("bernoulli", "poisson", "normal", "permutation"),
    "poisson": ("poisson", "normal", "permutation"),
    "gaussian": ("normal",),
}
LONGEST_DEFAULT = 30


class ScanSettings(CountTestSettings):
    model: Literal["auto", "poisson", "bernoulli", "normal", "permutation"] = Field(
        "auto",
        title="Model",
        description="Auto takes bernoulli for cases out of a total, poisson for expected counts, "
        "permutation for dated cases with no population and (weighted) normal for continuous values.",
    )
    max_share: float = Field(
        0.5,
        gt=0,
        le=0.5,
        title="Largest share",
        description="The largest window, as a share of all people, expected cases or rows of values.",
    )
    max_radius: float | None = Field(
        None,
        gt=0,
        le=50_000,
        title="Largest radius (km)",
        description="A further limit on circles, and on the short half axis of ellipses. If empty, none.",
    )
    max_areas: int | None = Field(
        None,
        ge=1,
        le=10**9,
        title="Most areas",
        description="A further limit on the areas in a window. If empty, none.",
    )
    shape: Literal["circle", "ellipse"] = Field(
        "circle",
        title="Shape",
        description="Ellipse adds windows up to five times as long as wide: 47 times as many in all.",
    )
    ellipse_penalty: float = Field(
        0,
        ge=0,
        le=1,
        title="Penalty on long ellipses",
        description="How much to favour compact windows: 0 not at all, 0.5 medium, 1 strongly.",
    )
    time: Literal["retrospective", "prospective", "pooled"] = Field(
        "retrospective",
        title="Time",
        description="With periods: look for clusters at any time (retrospective), only for those that last "
        "to the latest period (prospective), or in all periods added together (pooled).",
    )
    max_periods: int | None = Field(
        None,
        ge=1,
        le=10**6,
        title="Longest cluster (periods)",
        description="If empty, any length up to 30 periods; for permutation, at most half the study.",
    )
    adjust_time: Switch = Field(
        "auto",
        title="Adjust for the whole map's course",
        description="Compare a window with the rest of the map in the same periods, not in the whole study. "
        "Auto does so unless overdispersion is false.",
    )
    gumbel: Switch = Field(
        "auto",
        title="Gumbel p-values",
        description="Extend p-values below 1 / (replicates + 1) by a fitted tail. Auto does so in space and "
        "time, where recurrence intervals need it.",
    )

    @field_validator("model", mode="before")
    @classmethod
    def _accept_synonyms(cls, name: Any) -> Any:
        return (
            {"binomial": "bernoulli", "gaussian": "normal"}.get(name, name) if isinstance(name, str) else name
        )

    def follows_time(self) -> bool:
        wanted = self.time == "prospective" or (self.time == "retrospective" and not self.period)
        return wanted and self.model != "normal"

    def model_for(self, study: Study) -> str:
        cases_only = study.about.cases_only
        suitable = ("permutation",) if cases_only else MODELS[study.kind]
        if self.model not in ("auto", *suitable):
            data = "cases with no population" if cases_only else KIND_NAMES[study.kind]
            raise InputError(
                f"The scan's {self.model} model does not suit {data}. Set model to {' or '.join(suitable)}."
            )
        return suitable[0] if self.model == "auto" else self.model

    def periods_of(self, study: Study) -> int:
        """How many periods the scan tells apart; 1 for a scan in space alone."""
        model, count = self.model_for(study), 1 if study.periods is None else len(study.periods)
        if model == "normal" and self.time == "prospective":
            raise InputError("The normal model scans in space alone. Set time to pooled, or choose a period.")
        if count < 2 and (model == "permutation" or self.time == "prospective"):
            which = "permutation model" if model == "permutation" else "prospective scan"
            raise InputError(
                f"The {which} needs two or more periods. Name the table's column of them with --period, and "
                "leave the setting period empty."
            )
        if model == "permutation" and self.time == "pooled":
            raise InputError(
                "The permutation model compares periods. Set time to retrospective or prospective."
            )
        return count if self.follows_time() and model != "normal" else 1

    def adjusts_time(self, study: Study) -> bool:
        """The permutation model does so by itself. Earlier releases stored the setting as a boolean."""
        wanted = (
            self.overdispersion != "false"
            if self.adjust_time == "auto"
            else self.adjust_time in ("true", True)
        )
        return wanted and self.periods_of(study) > 1 and self.model_for(study) != "permutation"

    def uses_gumbel(self, study: Study) -> bool:
        return self.gumbel == "true" or (self.gumbel == "auto" and self.periods_of(study) > 1)

    def runs_of(self, study: Study) -> np.ndarray:
        """The runs of periods to scan, as rows of (first, one past the last)."""
        count = self.periods_of(study)
        usual = min(count // 2 if self.model_for(study) == "permutation" else count, LONGEST_DEFAULT)
        stops = np.array([count]) if self.time == "prospective" else np.arange(1, count + 1)
        starts = stops[:, None] - np.arange(1, min(self.max_periods or usual, count) + 1)
        return np.column_stack([starts[starts >= 0], stops[np.nonzero(starts >= 0)[0]]])
