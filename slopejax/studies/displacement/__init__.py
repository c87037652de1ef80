"""The distribution of an earthquake's displacement."""
