"""Whole cold commands on variants of the sites in `whole_runs`."""

from bench import _baseline
from bench._timing import as_baseline_samples, command

RUNS = {
    "road-cut, fixed weights and water": [
        "road-cut",
        "soil.0.unit_weight=20",
        "soil.1.unit_weight=19.5",
        "water.rise=0",
    ],
    "levee, ten times as wide": ["levee", "geometry.ground.11=[1400, 0]"],
    "levee, ten times the cells": ["levee", "resolution.cells=[200, 300]"],
}


def measure(baseline):
    for label, arguments in RUNS.items():
        elapsed, peak = command(*arguments)
        before, baseline = baseline, _baseline.rate()
        yield label, f"{as_baseline_samples(elapsed, (before + baseline) / 2)}, {peak:.2f} GB"
