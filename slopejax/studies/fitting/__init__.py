"""The estimation of a random field's parameters from soundings."""
