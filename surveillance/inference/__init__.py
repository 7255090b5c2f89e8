"""What the methods share: likelihoods, expected counts, Monte Carlo tests and the bootstrap."""
