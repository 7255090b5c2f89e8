"""Periods of time: read from labels or dates, put in order, checked, and added to a study."""
