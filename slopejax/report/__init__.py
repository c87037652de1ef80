"""Figures and terminal summaries."""
