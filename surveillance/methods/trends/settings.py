from pydantic import Field

from surveillance.settings import Settings

FLAT = 100.0  # smoothing in space from which all connected areas share one baseline


class TrendSettings(Settings):
    fdr: float = Field(
        0.1,
        gt=0,
        le=0.5,
        title="False discovery rate",
        description="The share of outliers, or of drifting areas, that you accept may be false.",
    )
    space: float | None = Field(
        None,
        ge=0.01,
        le=FLAT,
        title="Smoothing in space",
        description="In units of a typical area's noise; 100 gives a flat map. If empty, AIC chooses.",
    )
    time: float | None = Field(
        None,
        ge=1,
        le=1e6,
        title="Smoothing in time",
        description="About how many periods the map's pattern takes to change. The number of periods keeps "
        "it fixed, and half of that lets it change in straight lines. If empty, AIC chooses.",
    )
