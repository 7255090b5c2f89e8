"""A Release -> a finished map."""
