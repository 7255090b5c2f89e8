"""The hierarchical model behind every estimate and flag: its priors, its posterior and its test."""
