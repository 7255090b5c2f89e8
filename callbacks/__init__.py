"""The dashboard: one module per panel, and the HTTP routes."""
