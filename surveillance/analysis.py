"""One method with checked settings on one study: the same steps in this process or on workers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from time import perf_counter
from typing import Any

from pydantic import ValidationError

from surveillance.errors import InputError
from surveillance.inference import positive
from surveillance.inference.estimates.best import best_estimate
from surveillance.inference.estimates.need import with_need
from surveillance.inference.estimates.quoting import with_quotable_figures
from surveillance.inference.estimates.whole_map import averaging_notices
from surveillance.memory import refuse_too_large
from surveillance.method import Method, Piece
from surveillance.methods.registry import default_method, get_method
from surveillance.model_data import ModelData, in_chosen_period
from surveillance.notices import Notice, note
from surveillance.progress import portion, tick
from surveillance.result import Result
from surveillance.settings import Settings
from surveillance.study import Study

# Part of every stored piece's name. Raise it when a change alters what any method computes.
RESULT_VERSION = 13


@dataclass(frozen=True, eq=False)
class Analysis:
    study: Study
    method: Method
    settings: Settings

    @classmethod
    def of(
        cls, study: Study, method: str | None = None, settings: Mapping[str, Any] | None = None
    ) -> Analysis:
        """Check the method and its settings against the study. Text values are converted."""
        chosen = get_method(method or default_method(study))
        if objection := chosen.objection(study):
            raise InputError(f"{objection} Choose another method, such as {default_method(study)}.")
        parsed = parse_settings(chosen, settings or {})
        if parsed.period and chosen.follows_time(parsed):
            raise InputError(
                f"With these settings {chosen.name} follows areas through every period. Leave the setting "
                "period empty, or choose another method for a map of one period."
            )
        if study.about.cases_only and not (parsed.period or chosen.follows_time(parsed)):
            raise InputError(
                f"This study has cases but no population, so over all periods {chosen.name} has nothing to "
                "compare an area with. Use scan through time, choose one period, or give --population."
            )
        if parsed.scale == "log":
            positive.refuse_unsuited(study)
        analysed = in_chosen_period(study, parsed.period)  # refuses an unknown one before any work is queued
        refuse_too_large(analysed, parsed, chosen.memory, chosen.lean)
        return cls(study, chosen, parsed)

    @cached_property
    def data(self) -> ModelData:
        """What the method fits."""
        is_recast = self.settings.scale == "log" and self.method.needs_likelihood
        return positive.as_counts(self._as_given) if is_recast else self._as_given

    @cached_property
    def _as_given(self) -> ModelData:
        study = in_chosen_period(self.study, self.settings.period)
        return ModelData(study, self.settings, self.method.uses_bounds(self.settings))

    @property
    def plain_settings(self) -> dict[str, Any]:
        """Every setting as JSON, under the names that `--set` takes."""
        return self.settings.model_dump(mode="json", by_alias=True)

    def count_pieces(self) -> int:
        return self.method.count_pieces(self.data, self.settings)

    def run_piece(self, index: int) -> Piece:
        return self.method.run_piece(self.data, self.settings, index)

    def finish(self, pieces: Sequence[Piece], seconds: float) -> Result:
        """Combine the pieces, which took `seconds` to run."""
        started = perf_counter()
        result = self.method.combine(self.data, self.settings, pieces)
        uses_best = self.method.gives_best_estimate(self.settings)
        result = with_quotable_figures(self.data, result, uses_best=uses_best)
        if uses_best:
            result = with_need(self.data, result, best_estimate(self.data).draws)
        notices = (*self.data.separation_notes, *self._period_notes(), *averaging_notices(self.study))
        result = replace(result, warnings=(*result.warnings, *notices))
        if self.settings.scale == "log":
            result = positive.as_values(self._as_given, result)
        elif positive.goes_negative(result):
            if positive.may_choose_log(self.study, self.settings):
                again = replace(self, settings=self.settings.model_copy(update={"scale": "log"})).run()
                return replace(again, fit_seconds=seconds + perf_counter() - started)
            result = replace(result, warnings=(*result.warnings, positive.negative_warning(self.study)))
        seconds += perf_counter() - started
        return replace(result, method=self.method.name, settings=self.plain_settings, fit_seconds=seconds)

    def run(self) -> Result:
        """Run everything in this process."""
        started, pieces = perf_counter(), []
        count = self.count_pieces()
        for index in range(count):
            with portion(index / count, (index + 1) / count):
                pieces.append(self.run_piece(index))
                tick(1)
        return self.finish(pieces, perf_counter() - started)

    def _period_notes(self) -> tuple[Notice, ...]:
        if self.settings.period:
            return (note("one-period", "This analysis is of {period} alone.", period=self.settings.period),)
        periods = self.study.periods
        if periods is None or len(periods) < 2 or self.method.follows_time(self.settings):
            return ()
        pooled = (
            "This analysis pools all {count} periods, from {first} to {last}. "
            "[advice] The setting period chooses one."
        )
        first, last = periods["label"].iloc[[0, -1]]
        return (note("periods-pooled", pooled, count=len(periods), first=first, last=last),)


def parse_settings(method: Method, values: Mapping[str, Any]) -> Settings:
    try:
        return method.settings.model_validate(dict(values))
    except ValidationError as error:
        problem = error.errors()[0]
        name, reason = (
            next(iter(problem["loc"]), None),
            problem["msg"].removeprefix("Value error, ").rstrip("."),
        )
        if problem["type"] == "extra_forbidden":
            known = ", ".join(field.alias or key for key, field in method.settings.model_fields.items())
            raise InputError(f"{method.name} has no setting '{name}'. Its settings are: {known}.") from None
        subject = f"The setting {name}={problem['input']}" if name else "This combination of settings"
        raise InputError(f"{subject} does not suit {method.name}. {reason}.") from None


def fit(study: Study, method: str | None = None, **settings: Any) -> Result:
    """Fit a method to a study. Without a name, the default for the study's kind of data is used."""
    return Analysis.of(study, method, settings).run()
