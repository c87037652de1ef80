"""FORM, its sensitivity maps, and subset simulation."""

from importlib.util import find_spec

import numpy as np

import slopejax as sj
from bench._timing import model_of, seconds

CIRCLE = {"stability.circle": {"centre": [7, 22], "radius": 17.2}}


def in_openturns(samples):
    import openturns as ot

    margin = ot.PythonFunction(
        100, 1, func_sample=lambda u: 4 - np.asarray(u).sum(axis=1, keepdims=True) / 10
    )
    event = ot.ThresholdEvent(
        ot.CompositeRandomVector(margin, ot.RandomVector(ot.Normal(100))), ot.Less(), 0.0
    )
    subset = ot.SubsetSampling(event)
    subset.setBlockSize(1000)
    subset.setMaximumOuterSampling(samples // 1000)
    subset.run()
    return subset.getResult().getProbabilityEstimate()


def measure(baseline):
    one = model_of("cho-frictional", CIRCLE)
    automatic, differenced = (
        seconds(lambda g=g: sj.form(one, gradient=g), 1) for g in ("autodiff", "finite-difference")
    )
    yield (
        f"FORM, {one.dimension} terms: differences over autodiff",
        f"{differenced / automatic:.0f} times the time",
    )

    model = model_of("cho-frictional", {"resolution.cells": [30, 60], "resolution.terms": 300})
    first, both = (
        seconds(lambda: sj.form(model), 1),
        seconds(lambda: sj.sensitivity(sj.form(model)), 1),
    )
    yield "FORM and two maps of 1,800 cells, over FORM", f"{both / first:.2f} times the time"
    yield "the footing by FORM", f"{sj.form(model_of('lin-footing')).evaluations} evaluations"

    runs = {
        exits: lambda e=exits: sj.subset_simulation(model, 5000, early_exits=e, subsample=0)
        for exits in (True, False)
    }
    solved = runs[True]()
    yield (
        "subset on cho-frictional, with early exits",
        f"{seconds(runs[False], 1) / seconds(runs[True], 1):.1f} times as fast; {solved.solved} "
        f"of {solved.samples} solved",
    )

    plane = sj.function_limit_state(lambda u: 4 - u.sum() / 10, 100)
    ours = seconds(lambda: sj.subset_simulation(plane, 10_000, subsample=0), 1)
    if find_spec("openturns"):
        yield (
            "subset on a plane in 100 dimensions, against OpenTURNS",
            f"{seconds(lambda: in_openturns(10_000), 1) / ours:.1f} times as fast",
        )
