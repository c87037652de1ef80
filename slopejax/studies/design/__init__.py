"""The geometry that meets a target reliability."""
