"""One module per method: (Study, Settings) -> Result."""
