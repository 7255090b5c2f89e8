"""Penalties that fuse neighbours into zones."""
