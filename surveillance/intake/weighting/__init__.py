"""Weights for who was measured, and to match a population."""
