"""A project: several indicators on one geography.

A `Plan` says where each indicator comes from. `project_file` reads and writes one, and `splitting` finds the
indicators of one table. `loading` makes a `Project` of it. `protection` and `record` keep its public exports
safe together and over time, and `exporting` writes them.
"""
