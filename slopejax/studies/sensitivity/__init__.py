"""Studies of where the ground matters to beta, and of where to investigate next."""
