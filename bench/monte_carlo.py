"""Monte Carlo with each stability model, with and without shortcuts."""

import timeit

import jax
import numpy as np

from bench._timing import against, model_of, sampling_rate
from slopejax.execution._compile import compiled
from slopejax.execution._hardware import available_cores
from slopejax.execution._threads import map_in_order
from slopejax_kernels.normals import standard_normals

BASELINE_WORK = {"resolution": {"surfaces": 2000, "slices": 40, "cells": [60, 30], "terms": 300}}
CASES = [
    ("cho-frictional", "bishop", {}, 2**18, 2**16),
    ("cho-frictional", "bishop", BASELINE_WORK, 2**18, 2**16),
    ("cho-undrained", "bishop", {}, 2**19, 2**17),
    ("cho-frictional", "critical-acceleration", {}, 2**18, 2**16),
    ("cho-frictional", "spencer", {}, 2**18, 2**15),
    ("sun-upper-bound", "upper-bound", {}, 100_000, 2**13),
]
"""With the samples that are timed with shortcuts, and without."""


def machine_limits():
    """Normals and multiply-adds per second, at their best with every core busy."""
    key, numbers, square = (
        np.zeros(2, np.uint32),
        np.arange(256, dtype=np.uint32),
        jax.numpy.ones((256, 256)),
    )
    draw = compiled(
        lambda key: jax.lax.map(
            lambda n: standard_normals(key, numbers + n, 512).max(), numbers[:32]
        )
    )
    multiply = compiled(lambda a: jax.lax.fori_loop(0, 32, lambda _, b: a @ b / 256, a))
    tasks = range(8 * available_cores())

    def best_rate(work):
        def on_all_cores():
            list(map_in_order(lambda _: work().block_until_ready(), tasks))

        return len(tasks) / min(timeit.repeat(on_all_cores, number=1, repeat=6))

    return (
        32 * 256 * 512 * best_rate(lambda: draw(key)),
        32 * 256**3 * best_rate(lambda: multiply(square)),
    )


def matrix_entries(screen):
    """Each entry of a screen's dense tables is one multiply-add for each realisation."""
    leaves = jax.tree.leaves_with_path(screen)
    return sum(leaf.size for path, leaf in leaves if str(path[-1]) in ("._table", ".weights"))


def measure(baseline):
    normals, products = machine_limits()
    yield "this machine", f"{normals:.3g} normals/s, {products:.3g} multiply-adds/s"
    for example, method, settings, many, few in CASES:
        model = model_of(example, settings | {"stability.method": method})
        label = f"{example}, {method}" + (", baseline's work" if settings else "")
        rate = sampling_rate(model, many)
        floor = model.dimension / normals + matrix_entries(model._screen()) / products
        yield label, f"{against(rate, baseline)}, {rate * floor:.0%} of the limit"
        yield "  shortcuts off", against(sampling_rate(model, few, shortcuts=False), baseline)
