"""Gaps in a study's rates: by the deprivation of areas, and between population groups. No model is used."""
