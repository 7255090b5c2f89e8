"""A table's IDs -> areas."""
