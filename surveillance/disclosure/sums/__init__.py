"""What may be said of sums over areas or periods, from which the rest could be subtracted."""
