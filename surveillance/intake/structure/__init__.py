"""Why several rows of a table fall into one cell, and which of them to add up."""
