"""The tables of the problem file that choose the analysis."""

from collections.abc import Callable
from typing import Any

from pydantic import ConfigDict, Field

from slopejax._errors import InputError, check_count, under_key
from slopejax.fields._karhunen_loeve import SOLVERS
from slopejax.files.problem._choices import (
    RELIABILITY_METHODS,
    SEARCHES,
    STABILITY_METHODS,
    chosen,
    keys_of,
    share_out,
)
from slopejax.files.problem._property_tables import Property
from slopejax.files.problem._table import Number, Pair, Table
from slopejax.site._resolution import Resolution
from slopejax.stability._method import StabilityMethod
from slopejax.surfaces._circle import Circle
from slopejax.surfaces._polyline import Polyline
from slopejax.surfaces._surfaces import Surfaces


class CircleTable(Table):
    """One given slip circle."""

    centre: Pair
    radius: Number
    composite: bool | None = None


class StabilityTable(Table):
    """The stability method and its surfaces. Further keys are options of either."""

    model_config = ConfigDict(extra="allow")

    method: str | None = Field(None, examples=list(STABILITY_METHODS))
    search: str | None = Field(None, examples=list(SEARCHES))
    circle: CircleTable | None = None
    polyline: list[Pair] | None = None
    model_factor: Property | None = None

    def analysis(self, usual: str) -> tuple[StabilityMethod, Surfaces | None]:
        """The method, `usual` if none is named, and its surfaces (None: the method's own)."""
        name = self.method or usual
        options = self.model_extra or {}
        method = chosen("method", name, STABILITY_METHODS)
        common = list(type(self).model_fields)
        if len(given := list(self.given("method", "model_factor"))) > 1:
            raise InputError(given[1], f"give {' or '.join(given)}, not both")
        if (surface := self._given_surface()) is not None:
            (own,) = share_out(options, {f"{name} on a given surface": method}, common)
            return method(**own), surface
        kind = self.search or "circular"
        search = chosen("search", kind, SEARCHES)
        own, limits = share_out(options, {name: method, f"a {kind} search": search}, common)
        limits = limits if self.search else {k: v for k, v in limits.items() if k not in own}
        return method(**own), search(**limits) if self.search or limits else None

    def _given_surface(self) -> Surfaces | None:
        if self.polyline is not None:
            with under_key("polyline"):
                return Polyline(self.polyline)
        with under_key("circle"):
            return None if self.circle is None else Circle(**self.circle.given())


class ReliabilityTable(Table):
    """The reliability method. Further keys are its options."""

    model_config = ConfigDict(extra="allow")

    method: str = Field("monte-carlo", examples=list(RELIABILITY_METHODS))
    samples: Any = Field(None, json_schema_extra={"type": "number"})
    seed: Any = Field(None, json_schema_extra={"type": "integer"})
    target_beta: Number | None = None

    def estimator(self) -> tuple[Callable[..., Any], dict[str, Any]]:
        """The function and its options. `samples` and `seed` go to the methods that use them."""
        function = chosen("method", self.method, RELIABILITY_METHODS)
        common = list(type(self).model_fields)
        (options,) = share_out(self.model_extra or {}, {self.method: function}, common)
        for key, value in self.given("method", "target_beta").items():
            count = check_count(key, value, *((0, 2**64) if key == "seed" else ()))
            if key in keys_of(function):
                options[key] = count
        return function, options


class ResolutionTable(Table):
    """Overrides for the number of surfaces, slices, cells, terms and elements."""

    surfaces: Number | None = None
    slices: Number | None = None
    cells: Pair | None = None
    terms: Number | None = None
    variance: Number | None = None
    error: Number | None = None
    solver: str | None = Field(None, examples=list(SOLVERS))
    refinement: Number | None = None
    elements: Number | None = None

    def build(self) -> Resolution:
        return Resolution(**self.given())
