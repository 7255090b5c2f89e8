"""Likelihoods, regressions and random effects."""
