"""A Release -> the report."""
