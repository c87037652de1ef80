"""Slide's .sli and .slim files."""
