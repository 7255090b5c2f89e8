"""The settings of outbreak alerts, and what they come to for one series."""

import numpy as np
from pydantic import Field

from surveillance.settings import Settings

USUAL_RECURRENCE, DAILY_RECURRENCE = 26.0, 100.0
LONGEST_RUN, LONGEST_DAILY_RUN = 3, 21


class OutbreakSettings(Settings):
    recurrence: float | None = Field(
        None,
        ge=2,
        le=100_000,
        title="Periods to a false alert",
        description="Chance alone gives a local alert once in this many periods, and one for the whole map "
        "as often. If empty, 100 for days and otherwise 26.",
    )
    lag: int = Field(
        0,
        ge=0,
        le=2000,
        title="Reporting lag (periods)",
        description="How many of the latest periods are still incomplete. They are left out.",
    )
    max_areas: int = Field(
        10,
        ge=1,
        le=100,
        title="Most areas",
        description="The most areas in one local alert. It never holds more than half of the map's.",
    )
    max_periods: int | None = Field(
        None,
        ge=1,
        le=366,
        title="Longest run (periods)",
        description="The most periods whose cases a local alert adds up. If empty, 21 for days and "
        "otherwise 3.",
    )

    def recurrence_for(self, days: float) -> float:
        return self.recurrence or (DAILY_RECURRENCE if days == 1 else USUAL_RECURRENCE)

    def lengths_for(self, days: float) -> np.ndarray:
        """Runs of 1, 2 and 3 periods, then multiples of 7, and the longest."""
        longest = self.max_periods or (LONGEST_DAILY_RUN if days == 1 else LONGEST_RUN)
        return np.unique(np.minimum([1, 2, 3, *range(7, longest, 7), longest], longest))
