"""An inquiry about a place: choosing it, its figures, and the written answer."""
