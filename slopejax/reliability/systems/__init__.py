"""Series systems of correlated modes."""
