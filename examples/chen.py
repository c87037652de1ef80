"""Chen et al. (2025): both examples, circular and not, each beside sampling."""

import numpy as np

from _shared import finish, run

FIELD = {"stability": {"method": "critical-acceleration", "search": "critical-slip-field"}}
METHOD = {"reliability": {"method": "rosenblueth", "check": True, "seed": 1}}

for name, example, settings in [
    ("1-circular", "ching-two-layer", {}),
    ("1-noncircular", "ching-two-layer", FIELD),
    ("2", "acads-3a-random", FIELD),
]:
    analysis = run(example, METHOD | settings)
    result = analysis.reliability
    print(f"\nExample {name}\n{analysis}")
    print(
        "β of each corner's surface:",
        np.round([corner["beta"] for corner in result.details["corners"]], 3),
    )
    print("Their correlations:\n", result.details["corner_correlation"].round(3))
    finish(result.plot(), f"chen-{name}")
