"""Expected counts from outside rates: the table of rates, the rate of each stratum, and their sums."""
