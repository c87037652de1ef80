"""How many samples the host could feed to a GPU that took no time at all."""

from dataclasses import replace

import equinox as eqx
import jax
import numpy as np

import slopejax as sj
from bench._timing import model_of, per_second
from slopejax.execution._hardware import Hardware, using
from slopejax.reliability.ladder._queue import Queue, Sifted

SAMPLES, MEMORY, FAILING = 2**28, 60 * 10**9, 0.01
"""Each of the two rungs that can prove a failure reports this share, as on `cho-frictional`."""


class InstantDevice:
    """Each call costs what dispatching a small compiled function does, and lists some failures."""

    def __init__(self):
        self.results, self.dispatch = {}, eqx.filter_jit(lambda arguments: 0.0)

    def __call__(self, function, options, *arguments):
        self.dispatch(jax.tree.map(lambda a: a if np.size(a) < 2**20 else None, arguments[:2]))
        if (key := (function, type(arguments[0]))) not in self.results:
            shapes = eqx.filter_eval_shape(function, *arguments)
            found = jax.tree.map(lambda a: np.ones(a.shape, a.dtype), shapes)
            self.results[key] = with_failures(found) if isinstance(found, Sifted) else found
        return self.results[key]


def with_failures(outcome):
    room, head = outcome.settled.columns["numbers"].size, outcome.head.columns
    numbers = (np.arange(head["numbers"].size) / FAILING).astype(np.uint32)[None]
    columns = head | {"numbers": numbers, "unsolved": ~head["unsolved"]}
    return replace(outcome, head=Queue(columns, np.array([FAILING * room], np.int32)))


def measure(baseline):
    model = model_of("cho-frictional")
    with using(Hardware("gpu", tuple(jax.devices()[:1]), MEMORY, InstantDevice())):
        rate = per_second(lambda: sj.monte_carlo(model, SAMPLES, subsample=0), SAMPLES)
    yield "cho-frictional, on a device that takes no time", f"{rate / 1e6:,.0f} million samples/s"
