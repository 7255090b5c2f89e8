"""An Indicator: what a project says of one of its studies."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

Better = Literal["lower", "higher", "neither"]


class Indicator(BaseModel):
    """unit: of a measured value, such as µg/m³. Rates and ratios have their own.
    better: which end is good news. With `neither`, a place is only called higher or lower.
    part_of: the title of the indicator whose cases include all of this one's.
    level: the population group, if it was made from that indicator's `by`.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    title: str
    unit: str = ""
    source: str = ""
    better: Better = "neither"
    part_of: str | None = None
    level: str | None = None
