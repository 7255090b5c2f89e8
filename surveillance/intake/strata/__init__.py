"""The columns that divide an area into cells: where each is found, and what its values mean."""
