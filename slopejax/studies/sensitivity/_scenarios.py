"""Combine the sensitivities of several scenarios into the sensitivity of their overall beta."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from slopejax._result import Caution, merged_warnings
from slopejax.reliability._estimate import ModelResult
from slopejax.studies.decision._scenarios import ScenariosResult
from slopejax.studies.sensitivity._sensitivity import SensitivityMap, SensitivityResult, sensitivity

_NEGLIGIBLE = 0.01
"""A scenario is left out if its weight in the derivatives is below this share of the total, since
it may have too few failures for a map."""


def _has_same_cells(first: SensitivityMap, second: SensitivityMap) -> bool:
    return first.x.shape == second.x.shape and np.allclose([first.x, first.y], [second.x, second.y])


def _summed(terms: Sequence[tuple[float, SensitivityMap]]) -> SensitivityMap:
    """Return the weighted sum of some maps on the same cells. Their errors are independent."""
    sums: dict[str, Any] = {}
    for name in "mrsi", "sdrsi":
        sums[name] = sum(factor * getattr(term, name) for factor, term in terms)
        errors = [(factor, getattr(term, f"{name}_error")) for factor, term in terms]
        if all(error is not None for _, error in errors):
            sums[f"{name}_error"] = np.sqrt(sum((factor * error) ** 2 for factor, error in errors))
    return replace(terms[0][1], **sums)


def sensitivity_of_scenarios(result: ScenariosResult, formula: str) -> SensitivityResult:
    """Return the sensitivity of the whole beta to a change that is made in every scenario.

    Pf is the sum of w Pf_k, so d(beta) is the sum of w phi(beta_k) / phi(beta) d(beta_k). The maps lie on the
    cells of the scenario that counts most. A field of another scenario that lies on other cells is left
    out, with a warning.
    """
    factors = np.array(
        [
            row["probability_after"] * math.exp((result.beta**2 - scenario.beta**2) / 2)
            if math.isfinite(scenario.beta)
            else 0.0
            for row, scenario in zip(result.scenarios, result.results, strict=True)
        ]
    )
    order = np.argsort(-factors, kind="stable")
    counted = [order[0], *(k for k in order[1:] if factors[k] >= _NEGLIGIBLE * factors.sum() > 0)]
    names = [row["name"] for row in result.scenarios]
    sensitivities: dict[int, SensitivityResult] = {}
    for number in counted:
        reliability = result.results[number]
        assert isinstance(reliability, ModelResult)
        sensitivities[number] = sensitivity(reliability, formula=formula)
    leading = sensitivities[counted[0]]
    warnings = list(
        merged_warnings(
            {
                f"Scenario {names[k]}": of_scenario.warnings
                for k, of_scenario in sensitivities.items()
            }
        )
    )
    terms: dict[str, list[tuple[float, SensitivityMap]]] = {key: [] for key in leading.maps}
    derivatives = {row["parameter"]: 0.0 for row in leading.derivatives}
    for number, of_scenario in sensitivities.items():
        for key, term in of_scenario.maps.items():
            if key in terms and _has_same_cells(term, leading.maps[key]):
                terms[key].append((factors[number], term))
                continue
            share = factors[number] / factors.sum()
            text = (
                f"The maps leave out {key} in the scenario {names[number]}, which has {share:.0%} of "
                f"their weight, since the scenario {names[counted[0]]} has no field on the same cells."
            )
            warnings.append(Caution("scenario-left-out", text, key=key, share=share))
        for row in of_scenario.derivatives:
            if row["parameter"] in derivatives:
                derivatives[row["parameter"]] += factors[number] * row["derivative"]
    rows = [
        row | {"derivative": derivative, "elasticity": row["value"] * derivative}
        for row, derivative in zip(leading.derivatives, derivatives.values(), strict=True)
    ]
    return replace(
        leading,
        maps={key: _summed(weighted) for key, weighted in terms.items()},
        derivatives=sorted(rows, key=lambda row: -abs(row["elasticity"])),
        warnings=tuple(warnings),
    )
