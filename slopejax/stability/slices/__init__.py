"""Methods of slices: the equilibrium of one surface."""
