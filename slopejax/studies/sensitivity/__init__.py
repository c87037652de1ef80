"""Where the ground matters, and where to investigate next."""
