"""The meaning of the columns of the tables on inequality, as `dictionary.MEANINGS` has them."""


def _with_limits(name: str, meaning: str) -> dict[str, str]:
    limits = {f"{name}_{end}": f"The {end} end of its 95% interval." for end in ("lower", "upper")}
    return {name: meaning} | limits


_COUNTS = {
    "cases": "Cases observed, unweighted. Empty if the sum holds a suppressed or withheld count.",
    "total": "People, person-years, expected cases or values. Empty if that is withheld.",
}
_RATE = "The group's observed rate or mean, standardised to any standard, or else by any age and sex."
_OF_DEPRIVATION = {
    "group": "The group of areas by deprivation; 1 is the most deprived.",
    **_COUNTS,
    **_with_limits("rate", _RATE),
    "share": "The group's share of the people, or of the expected cases.",
    "avoidable": "Its cases beyond those that it would have at the least deprived group's rate.",
}
_OF_GROUPS = {
    "level": "The population group. The first is the reference level.",
    **_COUNTS,
    **_with_limits("estimate", _RATE),
    **_with_limits("difference", "The estimate less that of the reference level."),
    **_with_limits("ratio", "The estimate over that of the reference level."),
    "left_out": "How many areas the period's figures leave out, as they are withheld and in no pool.",
    "rounded": "True if the estimate is rounded to protect the small counts behind it.",
}

INEQUALITY = {
    **{f"inequality.{name}": meaning for name, meaning in _OF_DEPRIVATION.items()},
    **{f"groups.{name}": meaning for name, meaning in _OF_GROUPS.items()},
    **_with_limits("sii", "The slope index of inequality: the most deprived end less the least deprived."),
    **_with_limits("rii", "The relative index of inequality: the most deprived end over the least deprived."),
    **_with_limits("avoidable", "Cases that would be avoided if every group had the least deprived's rate."),
    "avoidable_share": "Those cases, as a share of all.",
    "groups": "How many groups by deprivation the line is fitted to.",
    "unscored": "How many areas with data are left out for want of a score.",
    "withheld_share": "The share of the cases, or of a mean's data, that stand-ins account for.",
}
