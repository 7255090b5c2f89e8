"""The map: its panel, geometry, colours and outlines."""
