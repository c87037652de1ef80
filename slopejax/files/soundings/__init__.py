"""Soundings and laboratory results: from a file of any format to readings of one property."""
