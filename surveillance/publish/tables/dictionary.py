"""The meaning of every column of every table."""

import pandas as pd

from surveillance.disclosure.release import Release
from surveillance.layers import LAYERS
from surveillance.publish.tables.inequality_columns import INEQUALITY
from surveillance.publish.tables.inquiry import INQUIRY

OF_PLACES = ("areas", "regions", "periods", "course")  # tables whose columns are layers
# What is not a layer, or means something else in one table, under "table.column" or "column".
MEANINGS = {
    "area_id": "The area's ID in the boundary file, as text.",
    "name": "The area's name in the boundary file, if it has one.",
    "status": "ok, no_data, suppressed_in_source, excluded, or withheld to protect a small count.",
    "unreliable": "True if the crude rate rests on too few people or has too wide an interval to present.",
    "rounded": "True if its direct rate or share measured was rounded or left out to protect a small count.",
    "clusters.rounded": "True if p is rounded up, and the figures come from published counts and sums.",
    "coefficients.rounded": "True if the figures are rounded, to about half a standard error.",
    "cluster_subgroups.rounded": "True if the rate is rounded, to what 10 cases or more would move it by.",
    "pool": "The pool of nearby areas whose published sum holds this withheld count: see the table of pools.",
    "pools.pool": "The pool's number. Its areas lie in one region, and their own counts are withheld.",
    "pools.cases": "Cases observed in the pool's areas together, unweighted.",
    "predicted": "True if the area has no data of its own, so that its estimates come from its neighbours.",
    "apportioned": "True if its counts include part of an area that a crosswalk split, so are estimates.",
    "region": "The district that the area lies in.",
    "region_name": "The name that the files give to the region's code.",
    "merged_id": "The merged area that it became part of: an area_id of the table of areas.",
    "period": "The period, as the data name it.",
    "flagged": "How many of its areas are flagged.",
    "regions.cases": "Cases observed in the region's areas, without any that the source suppressed.",
    "regions.estimate": "The mean of its areas' estimates, weighted by their people.",
    "regions.fitted": "The actual rate among the region's own people, not standardised.",
    "regions.expected": "Cases expected among those in total, at the whole map's rate in each stratum.",
    "regions.affected": "The sum of its areas' people affected.",
    "regions.rank_lower": "The start of the 95% interval for its rank among regions; 1 is the highest.",
    "course.estimate": "The whole map's rate in that period, for the standard mix.",
    "cluster_areas.cluster": "The cluster's number in the table of clusters.",
    "clusters.relative_risk": "The risk inside the cluster over the risk outside it.",
    "p_value_independent": "The classical p-value, which takes areas to differ by sampling alone.",
    "start": "The cluster's first period.",
    "end": "The cluster's last period.",
    "recurrence": "Chance would give so strong a cluster once in this many periods.",
    "alerts.alert": "The alert's number, which it keeps from period to period.",
    "alerts.status": "New in the alert's first period, and ongoing after that.",
    "alerts.start": "The first of the periods whose cases are added up.",
    "alerts.observed": "Cases in its areas, from start to period.",
    "alerts.expected": "Cases forecast for the same areas and periods.",
    "alerts.recurrence": "Chance would give so strong a signal once in this many periods.",
    "alerts.rounded": "True if the recurrence is rounded down, and a local alert's cases are withheld.",
    "scope": "Map: the whole map is higher than usual. Local: some areas are higher than the rest explains.",
    "gained": "Its cases since the last period in which it was an alert; at first, all of them.",
    "alert_areas.alert": "The alert's number in the table of alerts.",
    "current_areas.alert": "The alert's number in the table of alerts.",
    "rank": "The place's number on the watch list; 1 is the nearest to an alert.",
    "watch_list.start": "The first of the periods whose cases are added up.",
    "watch_list.observed": "Cases in its areas, from start to period.",
    "watch_list.expected": "Cases forecast for the same areas and periods.",
    "watch_list.recurrence": "Chance would give so strong a signal once in this many periods.",
    "curves.alert": "0 for the whole map, or else the local alert whose latest areas are added up.",
    "curves.observed": "Cases in the period.",
    "curves.expected": "Cases forecast from earlier periods, and for a local alert from the map's total.",
    "band_lower": "The forecast band's lower end. Chance passes it as rarely as it gives an alert.",
    "band_upper": "The band's upper end. For the whole map, a higher count is an alert.",
    "curves.basis": "What the forecast rests on: the season, recent periods, or the areas' usual share.",
    "audience": "Internal: the file holds unsuppressed small counts and is not for publication.",
    "clusters.cluster": "The cluster's number; 1 is the strongest.",
    "clusters.p_value": "The chance of so strong a cluster if there were none.",
    "direction": "Whether the cluster is high or low.",
    "areas": "How many areas it holds.",
    "observed": "Cases observed in the cluster (weighted, if the study has weights), or its mean.",
    "expected": "Cases, or the mean, expected if there were no cluster.",
    "statistic": "The method's measure of the cluster's strength.",
    "significant": "True if the p-value is within the significance level. Only those clusters are mapped.",
    "term": "The covariate, or its level against the reference level.",
    "coefficients.estimate": "The coefficient: a log odds ratio, a log ratio or a difference.",
    "se": "The standard error of the estimate.",
    "coefficients.lower": "The lower end of the estimate's 95% interval.",
    "coefficients.upper": "The upper end of the estimate's 95% interval.",
    "log_likelihood": "How well the step fits; higher is closer to the data.",
    "df": "Degrees of freedom that the step uses.",
    "aic": "Akaike's information criterion; lower is better.",
    "bic": "The Bayesian information criterion; lower is better.",
    "gcv": "Generalised cross-validation; lower is better.",
    "dic": "The deviance information criterion; lower is better.",
    "effective_df": "Degrees of freedom that the shrunken area effects use as well.",
    "zones": "How many zones the step has.",
    "selected": "True for the step that the criterion chose.",
    "cluster_subgroups.cluster": "The cluster's number; 0 is the whole map.",
    "covariate": "The covariate that defines the subgroup.",
    "level": "The subgroup.",
    "rate": "The subgroup's cases over its total.",
} | INEQUALITY


def dictionary(release: Release, has_inquiry: bool = False) -> pd.DataFrame:
    made = release.provenance

    def meaning(table: str, column: str) -> str:
        if table == "path" and column in made.penalties:
            return f"The step's value of: {made.axes.get(column, column)}."
        layer = LAYERS[column].meaning if column in LAYERS else "A further figure that the method reports."
        if column in ("chance_above", "affected"):
            layer = release.terms.meaning(column)
        text = MEANINGS.get(f"{table}.{column}") or MEANINGS.get(column, layer)
        is_mapped = table in OF_PLACES and column in LAYERS
        return f"{text} {release.terms.adjustment.sentence(column) * is_mapped}".strip()

    rows = [
        (name, column, meaning(name, column)) for name, table in release.tables.items() for column in table
    ]
    rows += [("inquiry", *each) for each in INQUIRY.items() if has_inquiry]
    return pd.DataFrame(rows, columns=["table", "column", "meaning"])
