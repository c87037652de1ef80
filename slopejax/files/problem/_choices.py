"""Methods by their names in the problem file. A method's keyword arguments are its keys there."""

import importlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from slopejax._errors import InputError, check_choice, nearest

STABILITY_METHODS = {
    "bishop": "Bishop",
    "ordinary": "Ordinary",
    "janbu": "Janbu",
    "spencer": "Spencer",
    "morgenstern-price": "MorgensternPrice",
    "critical-acceleration": "CriticalAcceleration",
    "upper-bound": "UpperBound",
    "finite-element": "FiniteElement",
}
SEARCHES = {
    "circular": "CircularSearch",
    "noncircular": "NoncircularSearch",
    "critical-slip-field": "CriticalSlipField",
}


@dataclass(frozen=True)
class Estimator:
    """A reliability method, by the public name of its function.

    One that `takes_slope` builds its own model. One that `reports_progress` takes a callback.
    """

    name: str
    takes_slope: bool = False
    reports_progress: bool = False

    @property
    def function(self) -> Callable[..., Any]:
        return getattr(importlib.import_module("slopejax"), self.name)


ESTIMATORS = {
    "auto": Estimator("auto_sampling", reports_progress=True),
    "monte-carlo": Estimator("monte_carlo", reports_progress=True),
    "latin-hypercube": Estimator("latin_hypercube", reports_progress=True),
    "sobol": Estimator("sobol", reports_progress=True),
    "subset": Estimator("subset_simulation", reports_progress=True),
    "importance": Estimator("importance_sampling", reports_progress=True),
    "form": Estimator("form"),
    "sorm": Estimator("sorm"),
    "fosm": Estimator("fosm"),
    "li-lumb": Estimator("li_lumb", takes_slope=True),
    "representative-surfaces": Estimator("representative_surfaces"),
    "rosenblueth": Estimator("rosenblueth", takes_slope=True),
}
RELIABILITY_METHODS = {key: estimator.name for key, estimator in ESTIMATORS.items()}

_PYTHON_ONLY = {
    "model",
    "slope",
    "method",
    "surfaces",
    "resolution",
    "progress",
    "plan",
    "checkpoint",
    "resume",
    "scheduler",
}


def chosen(key: str, name: str, choices: Mapping[str, str]) -> Callable[..., Any]:
    """The public class or function behind a name. Only the one in use is imported."""
    check_choice(key, name, choices)
    return getattr(importlib.import_module("slopejax"), choices[name])


def keys_of(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The parameters that a problem file can set."""
    parameters = inspect.signature(function).parameters
    return {k: p for k, p in parameters.items() if k not in _PYTHON_ONLY and k[0] != "_"}


def share_out(
    options: Mapping[str, Any], takers: Mapping[str, Callable[..., Any]], common: list[str]
) -> list[dict[str, Any]]:
    """Each taker's options. One that none of them takes is an error."""
    known = [keys_of(taker) for taker in takers.values()]
    for key in options:
        if not any(key in keys for keys in known):
            hint = nearest(key, dict.fromkeys([*common, *(k for keys in known for k in keys)]))
            raise InputError(key, f"this key is unknown for {' with '.join(takers)}; {hint}")
    return [{key: value for key, value in options.items() if key in keys} for keys in known]
