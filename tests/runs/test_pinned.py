"""The seeded results in `pinned.json`."""

import json

import pytest

from pinned import CASES, PINNED, headline_of, result_of

QUICK = "monte-carlo", "nails"


@pytest.mark.parametrize(
    "case", [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in CASES]
)
def test_a_seeded_result_is_the_one_that_was_pinned(case):
    """Another processor rounds differently, so its searches end on slightly different surfaces."""
    pinned = json.loads(PINNED.read_text())[case]
    found = headline_of(result_of(case))
    assert found.keys() == pinned.keys()
    assert found["status"] == pinned["status"]
    if "factor_of_safety" in pinned:
        assert found["factor_of_safety"] == pytest.approx(pinned["factor_of_safety"], rel=2e-3)
    for key in {"pf", "yearly_pf"} & pinned.keys():
        low, high = pinned.get(f"{key}_interval", (0.98 * pinned[key], 1.02 * pinned[key]))
        assert found[key] == pytest.approx(pinned[key], abs=high - low)
