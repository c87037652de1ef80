"""Rung 3 of the ladder: a few realisations near failure meet a finer model."""
