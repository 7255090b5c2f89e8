"""The saved studies, the steps to a new one, and what intake did."""
