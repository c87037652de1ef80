"""Studies that lead from Pf to a decision: hazard, fragility, long slopes, scenarios and verdicts."""
