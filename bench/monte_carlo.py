"""Monte Carlo with Bishop's method."""

from bench._timing import against, as_baseline_samples, command, model_of, sampling_rate


def measure(baseline):
    yield "cho-frictional, default", against(sampling_rate(model_of("cho-frictional")), baseline)
    same = {"resolution": {"surfaces": 2000, "slices": 40, "cells": [60, 30], "terms": 300}}
    rate = sampling_rate(model_of("cho-frictional", same))
    yield "cho-frictional, the baseline's resolution", against(rate, baseline)
    elapsed, peak = command("cho-frictional", "reliability.samples=1e5")
    yield (
        "cold command, 100,000 samples",
        f"{as_baseline_samples(elapsed, baseline)}, {peak:.2f} GB",
    )
