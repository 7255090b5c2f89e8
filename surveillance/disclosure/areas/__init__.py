"""What may be said of each area, and how coarsely."""
