"""The problem file, its tables, and saved results."""
