"""Tables that do not hold cases beside their totals: wide ones, rates, and denominators kept elsewhere."""
