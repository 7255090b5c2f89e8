"""An inquiry about a place: its cases, against those expected."""
