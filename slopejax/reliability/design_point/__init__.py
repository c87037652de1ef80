"""FORM, SORM and FOSM: estimates from the most likely way to fail."""
