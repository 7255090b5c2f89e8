"""Small-area surveillance: files -> Study -> Result -> export."""
