"""The headline, the tabs and the selected area."""
