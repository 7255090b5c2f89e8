"""Readers see a region's name. Tables keep the code that it was given by, so that they can be joined."""

from dataclasses import replace

import pandas as pd

from surveillance.disclosure.release import Release


def region_codes(areas: pd.DataFrame) -> dict[str, str]:
    """Each region's code by its name, if the study has both."""
    return dict(zip(areas["region"], areas["region_id"], strict=True)) if "region_id" in areas else {}


def with_region_codes(release: Release) -> Release:
    """Every table that has a `region` has the code there, and ends with `region_name`."""
    if not (codes := region_codes(release.shapes)):
        return release
    tables = {
        name: table.assign(region=table["region"].map(codes), region_name=table["region"])
        if "region" in table
        else table
        for name, table in release.tables.items()
    }
    return replace(release, shown=replace(release.shown, tables=tables))
