"""The method, its settings and its penalties."""
