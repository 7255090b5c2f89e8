"""An Indicator: what a project says of one of its studies."""

import re
from typing import Literal

from pydantic import BaseModel, ConfigDict

Better = Literal["lower", "higher", "neither"]


class Indicator(BaseModel):
    """unit: of a measured value, such as µg/m³. For a rate, one such as "per 1,000 births" sets its scale.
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

    @property
    def per(self) -> int | None:
        found = re.search(r"(?i)\bper (1(?:[, ]?0){2,5})(?![, ]?\d)", self.unit)
        return int(re.sub(r"\D", "", found[1])) if found else 100 if "%" in self.unit else None
