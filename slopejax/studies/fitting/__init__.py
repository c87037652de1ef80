"""A random field's parameters from soundings."""
