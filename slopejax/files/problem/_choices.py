"""Methods by their names in the problem file. A method's keyword arguments are its keys there."""

import importlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from slopejax._capabilities import Capabilities
from slopejax._errors import InputError, check_choice, nearest
from slopejax.studies._capabilities import (
    LI_LUMB,
    of_a_sampler,
    of_a_system_method,
    of_an_approximation,
)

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
    """A reliability method.

    Attributes:
        name: The public name of its function.
        capabilities: The features that it takes, under its name in the problem file.
        takes_slope: Whether it builds its own model from a slope, where the others take a limit state.
        is_sampler: Whether it samples every surface. Such a one also reports its progress.
    """

    name: str
    capabilities: Capabilities
    takes_slope: bool = False
    is_sampler: bool = False

    @property
    def function(self) -> Callable[..., Any]:
        return getattr(importlib.import_module("slopejax"), self.name)


ESTIMATORS = {
    estimator.capabilities.name: estimator
    for estimator in (
        Estimator("auto_sampling", of_a_sampler("auto"), is_sampler=True),
        Estimator("monte_carlo", of_a_sampler("monte-carlo"), is_sampler=True),
        Estimator("latin_hypercube", of_a_sampler("latin-hypercube"), is_sampler=True),
        Estimator("sobol", of_a_sampler("sobol"), is_sampler=True),
        Estimator("subset_simulation", of_a_sampler("subset"), is_sampler=True),
        Estimator("importance_sampling", of_a_sampler("importance"), is_sampler=True),
        Estimator("form", of_an_approximation("form")),
        Estimator("sorm", of_an_approximation("sorm")),
        Estimator("fosm", of_an_approximation("fosm")),
        Estimator("li_lumb", LI_LUMB, takes_slope=True),
        Estimator("representative_surfaces", of_a_system_method("representative-surfaces")),
        Estimator("rosenblueth", of_a_system_method("rosenblueth"), takes_slope=True),
    )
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
