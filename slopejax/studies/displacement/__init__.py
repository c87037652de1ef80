"""The distribution of a slope's displacement in an earthquake."""
