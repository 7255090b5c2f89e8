"""Result -> Release: the only place that decides what is withheld."""
