"""The settings that every method shares. A field's title and description are shown to analysts."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class Settings(BaseModel):
    """Each method extends this. A penalty left as None is chosen by a sweep."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    neighbours: Literal["queen", "rook", "knn"] = Field(
        "queen",
        title="Neighbours",
        description="Areas that touch at all (queen), that share a border (rook), or the nearest few (knn).",
    )
    nearest: int | None = Field(
        None,
        ge=1,
        le=50,
        title="Nearest neighbours (L)",
        description="How many areas knn keeps. If empty, 5; the published outlier rule tries 3, 5 and 7.",
    )
    islands: Literal["link", "keep"] = Field(
        "link",
        title="Islands",
        description="Link areas that touch no other to their nearest area, or keep them apart.",
    )
    exclusions: bool = Field(
        False,
        title="Exclude small or imprecise areas",
        description="Leave out areas with under 50 people measured or a relative standard error above 0.3.",
    )
    scale: Literal["linear", "log"] | None = Field(
        None,
        title="Scale of values",
        description="For continuous values. If empty: linear, unless that gives figures below zero though no "
        "value is.",
    )
    period: str | None = Field(
        None,
        max_length=200,
        coerce_numbers_to_str=True,
        title="Period",
        description="For a study with periods: the one to analyse, as the table names it. If empty, all.",
    )
    seed: int = Field(
        0, ge=0, lt=2**63, title="Random seed", description="The same seed gives the same result."
    )

    def keeps_units(self) -> bool:
        """Whether a setting is in the values' own unit, or asks for a paper's computation on them."""
        return False
