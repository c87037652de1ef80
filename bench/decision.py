"""A fragility curve against a single run, and the rate of a long slope."""

import itertools
import json

import numpy as np

import slopejax as sj
from bench._timing import against, as_baseline_samples, command, model_of, per_second
from slopejax.stability.long._ensemble import LongSlopes

PRESSURES = np.linspace(0, 45, 10).tolist()
"""Of the traffic on the levee's crest, in kPa."""
CURVE = "fragility.vary=load.0.pressure", f"fragility.levels={PRESSURES}"
STRONGER = "soil.2.cohesion.mean=19.5", "soil.3.cohesion.mean=20.5"
"""The upper peat and the clay under it, so that the curve reaches down to a Pf of 1e-6."""
SAMPLES = 4096


def long_rate(example):
    """Of whole slopes 1 km long, with their random numbers, fields, weights and search."""
    model = model_of(example, {"soil.0.spatial.scale_of_fluctuation": [40, 4, 40]})
    ensemble = LongSlopes(0, sj.LongSlope(1000))
    state, starts = ensemble.state(model), itertools.count(0, SAMPLES)
    proposal = ensemble.proposal([state])

    def sample():
        ensemble.verdicts(state, proposal, next(starts) + np.arange(SAMPLES), 0.0)

    return per_second(sample, SAMPLES)


def measure(baseline):
    single, _ = command("levee")
    yield "levee, one cold run", as_baseline_samples(single, baseline)
    printed = []
    elapsed, peak = command("levee", *CURVE, *STRONGER, verb="fragility", printed=printed)
    curve = json.loads(printed[0])
    pfs = [row["pf"] for row in curve["fragility"]]
    label = f"ten levels, Pf {min(pfs):.1e} to {max(pfs):.1e}, {curve['status']}"
    yield label, f"{elapsed:8.1f} s = {elapsed / single:.1f} runs, {peak:.2f} GB"
    for example in ("cho-undrained", "cho-frictional"):
        yield f"1 km of {example}", against(long_rate(example), baseline)
