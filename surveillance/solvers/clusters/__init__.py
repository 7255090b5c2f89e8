"""Windows on the map, their statistics, and maps with no cluster."""
