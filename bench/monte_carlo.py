"""Monte Carlo with each stability model, with and without shortcuts."""

from bench import _baseline
from bench._timing import against, model_of, sampling_rate

FIXED_FORCES = {"soil.0.unit_weight": 20, "soil.1.unit_weight": 19.5, "water.rise": 0}
CASES = {
    "cho-frictional, Bishop": ("cho-frictional", {}, 2**23, 2**16),
    "cho-undrained, Bishop": ("cho-undrained", {}, 2**23, 2**17),
    "levee": ("levee", {}, 2**19, 2**12),
    "road-cut": ("road-cut", {}, 2**20, 2**12),
    "road-cut, fixed weights and water": ("road-cut", FIXED_FORCES, 2**20, 2**12),
    "cho-frictional, Kc": (
        "cho-frictional",
        {"stability.method": "critical-acceleration"},
        2**21,
        2**14,
    ),
    "cho-frictional, Spencer": ("cho-frictional", {"stability.method": "spencer"}, 2**20, 2**15),
    "sun-upper-bound": ("sun-upper-bound", {}, 2**15, 2**12),
}
"""The example, changes to it, and the samples that are timed with shortcuts and without."""
WHOLE = ("cho-frictional, Bishop", "levee")
"""These are also timed with the usual examination of the failures, and so with the finer model."""


def measure(baseline):
    """The machine's speed drifts, so each case is set against the baseline before and after."""
    for label, (example, settings, many, few) in CASES.items():
        model = model_of(example, settings)
        rates = sampling_rate(model, many), sampling_rate(model, few, shortcuts=False)
        if label in WHOLE:
            rates += (sampling_rate(model, many, subsample=2000),)
        before, baseline = baseline, _baseline.rate()
        for name, rate in zip(
            (label, "  shortcuts off", "  with the finer model"), rates, strict=False
        ):
            yield name, against(rate, (before + baseline) / 2)
