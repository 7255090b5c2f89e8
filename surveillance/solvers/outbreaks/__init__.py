"""Forecasts from earlier periods alone, and how rarely a count would exceed them."""
