"""Series systems, which fail if any one of several correlated modes does."""
