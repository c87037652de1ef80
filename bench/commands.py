"""Whole commands in new processes: imports, searches and compilation included."""

import tempfile

from bench import _baseline
from bench._timing import as_baseline_samples, command

REPRESENTATIVE = "reliability.method=representative-surfaces"
RARE = [
    "soil.0.cohesion.cov=0.3",
    "soil.1.cohesion.cov=0.3",
    'reliability={method="importance",target_cov=0.1}',
]
SLIP_FIELD = 'stability={method="critical-acceleration",search="critical-slip-field"}'
COLD = {
    "ching-field at 1e-7, to a 10% cov": ["ching-field", *RARE],
    "Chen 1, circular": ["ching-two-layer", "reliability={method='rosenblueth'}"],
    "Chen 1, slip field": ["ching-two-layer", "reliability={method='rosenblueth'}", SLIP_FIELD],
    "Chen 2": ["acads-3a-random"],
    "Liu 1": ["cho-undrained", REPRESENTATIVE],
    "Liu 2": ["wang-undrained", REPRESENTATIVE],
    "Liu 3": ["ching-field", REPRESENTATIVE],
}


def measure(baseline):
    """The machine's speed drifts, so each command is set against the baseline before and after."""
    rates = [baseline]

    def timed(*arguments, **options):
        elapsed = command(*arguments, **options)[0]
        rates.append(_baseline.rate())
        return as_baseline_samples(elapsed, sum(rates[-2:]) / 2)

    with tempfile.TemporaryDirectory() as cache:
        yield "F of acads-1a, cold", timed("acads-1a", cache=cache)
        for section in ("acads-1c", "acads-1b"):
            yield (
                f"then F of {section}, a new section",
                timed(section, "stability.method=bishop", cache=cache),
            )
    for label, arguments in COLD.items():
        yield f"{label}, cold", timed(*arguments)
