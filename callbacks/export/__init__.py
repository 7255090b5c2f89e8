"""The Export dialog and its downloads."""
