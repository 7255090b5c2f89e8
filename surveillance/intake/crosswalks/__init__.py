"""Counts on one set of areas -> counts on another."""
