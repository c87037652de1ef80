"""What all stability models share: the method, its result, and a limit state on a site."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import equinox as eqx
import jax
import numpy as np

from slopejax._arrays import Array, Aside, to_numpy
from slopejax._errors import InputError
from slopejax._result import Result, csv_text
from slopejax.execution._compile import as_setup, compiled
from slopejax.fields._variables import Variables
from slopejax.reliability._failures import Failures, weighted_quantiles
from slopejax.reliability._limit_state import LimitState
from slopejax.site._build import Survey
from slopejax.site._site import Site, SoilState, Spot
from slopejax.site._slope import Slope
from slopejax.stability._inputs import as_data
from slopejax.surfaces._surfaces import Surfaces

_LISTED_SURFACES, _LOCATED = 5, 500


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class StabilityResult(Result):
    """The least `factor_of_safety` at mean values, and its `surface` as JSON data.

    `slices` holds the columns of the slice table, for a method of slices; `details` holds the
    further JSON keys of the method.
    """

    factor_of_safety: float
    surface: dict[str, Any]
    method: str
    slope: Slope
    slices: dict[str, Array] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    _memo: Any = None

    _figure: ClassVar[str] = "_section.plot_stability"

    def _entries(self) -> dict[str, Any]:
        return {
            "stability_method": self.method,
            "factor_of_safety": self.factor_of_safety,
            "surface": self.surface,
            **({"slices": self.slices} if self.slices else {}),
            **self.details,
        }

    def summary(self) -> list[tuple[str, str]]:
        labels = {
            "bearing_capacity": f"Bearing capacity ({self.slope._units.stress})",
            "lambda": "λ",
            "correction_factor": "Correction factor",
            "critical_acceleration": "Critical acceleration (g)",
        }
        return [
            ("Factor of safety", f"{self.factor_of_safety:.3f} ({self.method}, at mean values)"),
            ("Critical surface", surface_text(self.surface, self.slope)),
            *(
                (label, f"{self.details[key]:.3f}")
                for key, label in labels.items()
                if key in self.details
            ),
        ]

    def to_csv(self) -> str:
        """The slice table, with the soils by name."""
        if not self.slices:
            raise InputError("method", f"{self.method} has no slices")
        return csv_text(
            self.slices | {"soil": [self.slope._soil_name(k) for k in self.slices["soil"]]}
        )


def surface_text(surface: dict[str, Any], slope: Slope) -> str:
    """A surface in one line."""
    shape = surface["type"]
    if "radius" in surface:
        x, y = surface["centre"]
        shape += f", centre ({x:.2f}, {y:.2f}), radius {surface['radius']:.2f}"
    ends = f"x = {surface['exit'][0]:.2f} to {surface['entry'][0]:.2f}"
    return f"{shape}, from {ends}, {surface['volume']:.4g} {slope._units.volume}"


@compiled
def _soil_at(site: Site, u: Array, x: Array, y: Array) -> SoilState:
    return site.state_at(site.realise(u), x, y)


@compiled
def _read_profile(site: Site, u: Array, x: Array, y: Array) -> tuple[dict[str, Array], SoilState]:
    state = site.realise(u)
    singles = {key: state.actions[key] for key in site.actions.fields()}
    for k, soil in enumerate(site.soils):
        for name, expansion in soil.fields().items():
            if expansion._grid.size == 1 and soil.marginals[name].datum is None:
                here = Spot(0 * x[0], 0 * y[0], site.spot(k, x[0], y[0]).stencils)
                singles[f"soil.{k}.{name}"] = site.sampled(k, name, here, state)
    return singles, site.state_at(state, x, y)


class SiteLimitState(LimitState):
    """A stability model on a random site. Its value is the least factor of safety less 1."""

    _site: Site
    _survey: Aside[Survey]

    _tests_cheaply: ClassVar[bool] = True
    _may_hide_modes: ClassVar[bool] = False

    @property
    def dimension(self) -> int:
        return self._site.dimension

    @property
    def slope(self) -> Slope:
        return self._survey.held.slope

    @abstractmethod
    def _outlines(self, u: Array, mechanisms: Array) -> list[Array]:
        """For a batch, each sample's surface from toe to crest in the user's coordinates."""

    def soil_at(self, u: Array, x: Array, y: Array) -> dict[str, Array]:
        """The cohesion, friction angle and ru at points in one realisation, or in each column of u."""
        points = self._survey.held.frame.points(np.stack(np.broadcast_arrays(x, y), axis=-1))
        soil = to_numpy(
            as_setup(_soil_at)(self._site, np.asarray(u, float), points[..., 0], points[..., 1])
        )
        return {
            "cohesion": soil.cohesion,
            "friction_angle": np.degrees(np.arctan(soil.friction)),
            "ru": soil.ru,
        }

    def _identity(self) -> Any:
        survey = self._survey.held
        return as_data([survey.slope, survey.resolution, *survey.asked])

    def _discretisation(self) -> Any:
        """Sums of the model's arrays, rounded so that another machine's arithmetic agrees."""
        leaves = [np.asarray(leaf, float).ravel() for leaf in jax.tree.leaves(self)]
        leaves = [np.where(np.isfinite(leaf), leaf, -1.0) for leaf in leaves]
        return [
            (
                len(leaf),
                f"{np.abs(leaf) @ np.linspace(1, 2, len(leaf)):.7g}",
                int((leaf < -1e-6).sum()),
            )
            for leaf in leaves
        ]

    def _bytes_per_sample(self) -> int:
        cells = sum(
            field._grid.size for soil in self._site.soils for field in soil.fields().values()
        )
        return (
            16 * (self.dimension + 4 * cells)
            + 512 * self._survey.held.slices
            + 16 * self.mechanisms
        )

    def _parts(self) -> list[tuple[str, Variables]]:
        soils = [(f"soil.{k}.", variables) for k, variables in enumerate(self._site.soils)]
        return [*soils, ("", self._site.actions)]

    def _realised(self, u: Array, mechanism: int) -> dict[str, Any]:
        """Each single variable by its key, and under "profile" the soil along the surface."""
        line = self._survey.held.frame.points(self._outlines(u[:, None], np.array([mechanism]))[0])
        middle = (line[:-1] + line[1:]) / 2
        singles, soil = to_numpy(as_setup(_read_profile)(self._site, u, *middle.T))
        x, y = self._survey.held.frame.world(*middle.T).T
        profile = {
            "x": x,
            "y": y,
            "cohesion": soil.cohesion,
            "friction_angle": np.degrees(np.arctan(soil.friction)),
        }
        return {key: float(value) for key, value in singles.items()} | {
            "profile": profile | {"ru": soil.ru, "overburden_ratio": soil.weight}
        }

    def _surface_text(self, surface: dict[str, Any]) -> str:
        return surface_text(surface, self.slope)

    @abstractmethod
    def _reshaped_margin(
        self, u: Array, mechanism: Array, site: Site, warp: Callable[[Array], Array]
    ) -> Array:
        """A mechanism's margin on a `site` whose ground is this one's moved by `warp`."""

    def _warnings(self) -> tuple[str, ...]:
        return self._survey.held.warnings

    def _settings(self) -> dict[str, Any]:
        return self._survey.held.settings

    def _explain(self, flag: str) -> str:
        return {
            "clipped": "a property or load left its physical range somewhere and was set to the "
            "nearer limit (no strength, weight or load below 0; φ up to 89°; ru up to 1)",
            "guard": "the lower limit on m = cos α + sin α tan φ / F decided the outcome",
        }.get(flag, flag)

    def _consequence_name(self) -> tuple[str, str]:
        return "sliding_volume", self.slope._units.volume

    def _value_name(self) -> tuple[str, float]:
        return "factor_of_safety", 1.0

    def _locate(self, failures: Failures) -> dict[str, Any]:
        located = slice(_LOCATED)
        outlines = self._outlines(failures.u[:, located], failures.mechanism[located])
        places = np.array([(line[0, 0], line[-1, 0], line[:, 1].min()) for line in outlines])
        names = "exit_x", "entry_x", "lowest_y"
        spread = {
            n: weighted_quantiles(places[:, k], failures.weight[located])
            for k, n in enumerate(names)
        }
        shares = np.bincount(failures.mechanism, failures.weight)
        surfaces = []
        for mechanism in np.argsort(-shares, kind="stable")[
            : min(_LISTED_SURFACES, (shares > 0).sum())
        ]:
            u = failures.u[:, np.argmax(failures.mechanism == mechanism)]
            surfaces.append({"share": shares[mechanism], **(self._describe(u, mechanism) or {})})
        return {"failure_locations": spread, "failure_surfaces": surfaces}


class StabilityMethod(eqx.Module):
    """A way to judge stability. `surfaces` is None where the user left the choice to the method."""

    name: ClassVar[str]
    _takes_footings: ClassVar[bool] = False

    @abstractmethod
    def _analyse(self, site: Site, survey: Survey, surfaces: Surfaces | None) -> StabilityResult:
        """The result for a site in which nothing is random."""

    @abstractmethod
    def _limit_state(
        self,
        site: Site,
        survey: Survey,
        surfaces: Surfaces | None,
        at_mean: StabilityResult,
        realisations: Array | None = None,
    ) -> SiteLimitState:
        """The limit state for a random site, given the result at its mean.

        `realisations`, if given, are those whose critical surfaces it should hold.
        """
