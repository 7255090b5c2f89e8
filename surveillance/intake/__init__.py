"""Files -> Study."""
