"""From Pf to a decision: hazard, fragility, long slopes, scenarios and the verdict."""
