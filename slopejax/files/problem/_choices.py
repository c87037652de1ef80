"""Map the names of methods and searches in the problem file to their classes and functions.

A method's keyword arguments are its keys in the file, so its signature decides which keys are
allowed.
"""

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
    "uplift-van": "UpliftVan",
    "spencer": "Spencer",
    "morgenstern-price": "MorgensternPrice",
    "critical-acceleration": "CriticalAcceleration",
    "upper-bound": "UpperBound",
    "finite-element": "FiniteElement",
    "infinite-slope": "InfiniteSlopeMethod",
}
SEARCHES = {
    "circular": "CircularSearch",
    "noncircular": "NoncircularSearch",
    "critical-slip-field": "CriticalSlipField",
    "arcs-and-bar": "ArcsAndBarSearch",
}


@dataclass(frozen=True)
class Estimator:
    """A reliability method that a problem file can name.

    Attributes:
        name: The public name of its function.
        capabilities: The features that it takes, under its name in the problem file.
        takes_slope: Whether it builds its own model from a slope, where the others take a limit state.
        is_sampler: Whether it samples every surface. A sampler also reports its progress.
    """

    name: str
    capabilities: Capabilities
    takes_slope: bool = False
    is_sampler: bool = False

    @property
    def function(self) -> Callable[..., Any]:
        """Import and return the method's function."""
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
"""These parameters of a method are supplied by the caller, so they are not options in a problem
file."""


def chosen(key: str, name: str, choices: Mapping[str, str]) -> Callable[..., Any]:
    """Return the public class or function that a name stands for. Only that one is imported."""
    check_choice(key, name, choices)
    return getattr(importlib.import_module("slopejax"), choices[name])


def keys_of(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """Return the parameters of a class or function that a problem file can set, by their names."""
    parameters = inspect.signature(function).parameters
    return {
        name: parameter
        for name, parameter in parameters.items()
        if name not in _PYTHON_ONLY and name[0] != "_"
    }


def divide_options(
    options: Mapping[str, Any], takers: Mapping[str, Callable[..., Any]], common: list[str]
) -> list[dict[str, Any]]:
    """Divide a table's options among the classes or functions that take them.

    Return a dictionary of options for each of the `takers`. An option that none of them takes is an
    error, whose hint may also suggest one of the table's `common` keys.
    """
    known = [keys_of(taker) for taker in takers.values()]
    for key in options:
        if not any(key in keys for keys in known):
            allowed = dict.fromkeys([*common, *(name for keys in known for name in keys)])
            hint = nearest(key, allowed)
            raise InputError(key, f"this key is unknown for {' with '.join(takers)}; {hint}")
    return [{key: value for key, value in options.items() if key in keys} for keys in known]
