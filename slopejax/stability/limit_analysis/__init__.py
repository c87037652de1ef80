"""Upper bounds from rigid mechanisms: spirals in a slope, and blocks under a footing."""
