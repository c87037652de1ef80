"""How far the upper bound's Pf is from converged, on the same realisations."""

import slopejax as sj
from bench._timing import model_of
from slopejax.reliability._offers import description_of

SAMPLES = 100_000


def measure(baseline):
    usual = model_of("sun-upper-bound")
    (field, _), turns = (
        description_of(usual).settings()["fields"],
        description_of(usual).settings()["slices"],
    )
    same_fields = {"terms": field["terms"], "cells": list(field["cells"])}
    fine = model_of(
        "sun-upper-bound", {"resolution": {"refinement": 2, "slices": 2 * turns, **same_fields}}
    )
    before, after = (sj.monte_carlo(model, SAMPLES, subsample=0).pf for model in (usual, fine))
    yield (
        "twice the mechanisms, turns and steps of descent",
        f"Pf {before:.5f} to {after:.5f}, {after / before - 1:+.1%}",
    )
