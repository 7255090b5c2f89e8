"""Result -> disclosure control -> maps, tables and the report."""
