"""Counts are protected first, and public figures are computed from what is published.

In the order of the work: `table` (with `pools` and `audit`) says what may be known of the counts.
`completion` (with `strata`) makes a study of that alone, and `public` fits the analyst's method to it.
`findings` lists the little that comes from the confidential fit. `control` makes the Release.
"""
