"""Benchmarks. `python -m bench [NAME]...` times each beside the baseline, in one run."""
