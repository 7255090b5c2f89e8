"""The figures to quote: the best estimate, what follows from it, and how every result gets them."""
