from typing import Literal, Self

from pydantic import Field, model_validator

from surveillance.settings import Settings


class OutlierSettings(Settings):
    rule: Literal["calibrated", "published"] = Field(
        "calibrated",
        title="Outlier rule",
        description="By evidence (calibrated) allows for each area's size. By effect size (published) is the "
        "paper's threshold, which misleads when areas differ in size.",
        json_schema_extra={"labels": {"calibrated": "By evidence", "published": "By effect size"}},
    )
    fdr: float = Field(
        0.1,
        gt=0,
        le=0.5,
        title="False discovery rate",
        description="The share of flags that you accept may be false. For flags by evidence.",
    )
    lambda1: float | None = Field(
        None,
        ge=1e-9,
        le=1e15,
        title="Smoothing (lambda1)",
        description="Larger values give fewer zones. If empty, the criterion chooses.",
    )
    lambda2: float | None = Field(
        None,
        gt=0,
        le=1e15,
        title="Outlier threshold (lambda2)",
        description="Larger values flag fewer areas. For flags by effect size. If empty, the "
        "criterion chooses.",
    )
    criterion: Literal["aic", "bic"] | None = Field(
        None,
        title="Criterion",
        description="AIC predicts better; BIC gives fewer zones. If empty, flags by evidence use AIC "
        "among the maps that the data support, and flags by effect size use BIC.",
    )
    bootstrap: int = Field(
        0,
        ge=0,
        le=10_000,
        title="Bootstrap samples",
        description="Repeat the weighting and the fit on this many resamples, for the coefficients' "
        "intervals and for how often each area is flagged. 200 is usual; 0 turns it off.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.lambda2 is not None and self.rule != "published":
            raise ValueError("lambda2 belongs to rule=published. Choose that rule, or leave lambda2 empty")
        if 0 < self.bootstrap < 20:
            raise ValueError("A 95% interval needs at least 20 bootstrap samples")
        return self

    def keeps_units(self) -> bool:
        return self.rule == "published" or self.lambda1 is not None

    @property
    def criteria(self) -> tuple[str, str]:
        """Both criteria, the one that chooses first."""
        chosen = self.criterion or ("aic" if self.rule == "calibrated" else "bic")
        return ("aic", "bic") if chosen == "aic" else ("bic", "aic")
