"""The hierarchical model with periods."""
