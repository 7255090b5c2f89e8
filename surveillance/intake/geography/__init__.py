"""Boundary files -> areas and their neighbours."""
