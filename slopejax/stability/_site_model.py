"""The base class of every limit state on a site, and what estimators may know about all of them.

Sets of slip surfaces, upper bounds and finite elements all derive from `SiteLimitState`. They
extend `SiteSampling` and `SiteDescription`, which implement the interfaces of
`reliability/_offers.py`.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Protocol, TypeVar

import jax
import numpy as np
import shapely

from slopejax._arrays import Array, HostData, to_numpy
from slopejax._result import Json
from slopejax.execution._compile import as_setup, compiled, in_batches
from slopejax.fields._distributions import Gumbel, Normal
from slopejax.fields._variables import Variables
from slopejax.reliability._failures import weighted_quantiles
from slopejax.reliability._limit_state import Assessment, LimitState
from slopejax.reliability._offers import (
    ConsequenceName,
    Description,
    FailedSamples,
    Parameters,
    Sampling,
    ValueName,
    parameters_of,
)
from slopejax.reliability._remembered import once
from slopejax.site._build import SiteSetup
from slopejax.site._lines import ROUNDING
from slopejax.site._realisation import Locations, SoilState
from slopejax.site._section import Section
from slopejax.site._site import Site
from slopejax.site._slope import Slope, distributions_of_actions, soil_name, units_of
from slopejax.site._soil import distributions_of
from slopejax.site._strata import area_between
from slopejax.site._stresses import on_level_bases
from slopejax.stability._inputs import as_data
from slopejax.stability._method import StabilityResult, surface_text

_LISTED_SURFACES = 5
"""A result lists this many of the most frequent surfaces of failure."""
_LOCATED = 500
"""The number of failures whose surfaces are traced. They are enough for the 5% and 95% points of
their ends."""
_ALONG_SURFACE = 128
"""The number of points at which a field is averaged along a surface, which is a few for each slice."""
_AVERAGED_AT_ONCE = 64
"""The number of realisations whose averages one compiled call takes."""


@compiled
def _soil_at(site: Site, u: Array, x: Array, y: Array) -> SoilState:
    """Return the soil's properties at local points, in the realisation u."""
    return on_level_bases(site, site.realise(u), x, y)[0]


@compiled
def _read_profile(site: Site, u: Array, x: Array, y: Array) -> tuple[dict[str, Array], SoilState]:
    """Return one realisation's single random variables by their keys, and its soil at the points.

    A single variable is a random action, or a soil property that is the same everywhere in its
    soil.
    """
    state = site.realise(u)
    singles = {key: state.actions[key] for key in site.actions.fields()}
    for k, soil in enumerate(site.soils):
        for name, expansion in soil.fields().items():
            if expansion._grid.size == 1 and soil.marginals[name].datum is None:
                here = Locations(0 * x[0], 0 * y[0], site.locate(k, x[0], y[0]).stencils)
                singles[f"soil.{k}.{name}"] = site.sampled(k, name, here, state)
    return singles, on_level_bases(site, state, x, y)[0]


@compiled
def _averaged(site: Site, u: Array, lines: Array) -> dict[str, Array]:
    """Return each random action, and each soil's variables averaged along a line, for each row of u.

    `lines` is shaped (rows, points, 2). A soil's averages are NaN where the line misses that soil.
    """

    def of_sample(sample: tuple[Array, Array]) -> dict[str, Array]:
        normals, line = sample
        state = site.realise(normals)
        x, y = line.T
        averages = {key: state.actions[key] for key in site.actions.fields()}
        soils = site.section.strata.soil_at(x, y)
        for k, soil in enumerate(site.soils):
            for name in soil.fields():
                values = site.sampled(k, name, site.locate(k, x, y), state)
                averages[f"soil.{k}.{name}"] = (values * (soils == k)).sum() / (soils == k).sum()
        return averages

    return jax.lax.map(of_sample, (u, lines))


def is_in_soil(section: Section, points: Array) -> Array:
    """Return whether local points lie between the ground and the base, or on that outline."""
    body = area_between(np.asarray(section.ground), np.asarray(section.base))
    return np.asarray(shapely.dwithin(body, shapely.points(points), ROUNDING))


def evenly_along(line: Array, count: int = _ALONG_SURFACE) -> Array:
    """Return the midpoints of `count` equal lengths of a polyline."""
    distances = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1))])
    midpoints = (np.arange(count) + 0.5) / count * distances[-1]
    return np.column_stack([np.interp(midpoints, distances, column) for column in line.T])


class SiteLimitState(LimitState):
    """A stability model on a random site. Its value is the least factor of safety less 1."""

    _site: Site
    _setup: HostData[SiteSetup]

    @property
    def dimension(self) -> int:
        return self._site.dimension

    @property
    def slope(self) -> Slope:
        """The slope that it models."""
        return self._setup.value.slope

    @abstractmethod
    def _outlines(self, u: Array, mechanisms: Array) -> list[Array]:
        """Return the surface of each sample in a batch, from toe to crest in the user's coordinates."""

    @abstractmethod
    def _ends(self, assessment: Assessment) -> Array:
        """Return a row of the user's x at the toe and at the crest, for each slide that `assess` found."""

    def _places(self, assessment: Assessment) -> Array:
        """Return each slide's two ends and its volume, as the limits of a search measure them."""
        return np.column_stack([self._ends(assessment), np.asarray(assessment.consequence)])

    def soil_at(self, u: Array, x: Array, y: Array) -> dict[str, Array]:
        """Return the soil's properties at some points, in one realisation or in several.

        Args:
            u: `dimension` standard normals, or a column of them for each realisation.
            x: The points' places along the section, in m or ft.
            y: Their elevations, in m or ft.

        Returns:
            Arrays of "cohesion" in kPa or psf, "friction_angle" in degrees, and "ru". Each is NaN
            above the ground, below the base and beyond the section's ends.
        """
        points = self._setup.value.frame.points(np.stack(np.broadcast_arrays(x, y), axis=-1))
        soil = to_numpy(
            as_setup(_soil_at)(self._site, np.asarray(u, float), points[..., 0], points[..., 1])
        )
        properties = {
            "cohesion": soil.cohesion,
            "friction_angle": np.degrees(np.arctan(soil.tan_phi)),
            "ru": soil.ru,
        }
        is_inside = is_in_soil(self._site.section, points)
        is_inside = np.logical_and.outer(is_inside, np.ones(np.shape(u)[1:], bool))
        return {name: np.where(is_inside, values, np.nan) for name, values in properties.items()}

    @abstractmethod
    def _reshaped_margin(
        self, u: Array, mechanism: Array, site: Site, warp: Callable[[Array], Array]
    ) -> Array:
        """Return a mechanism's margin on a `site` whose ground is this model's, moved by `warp`."""


def traced_failures(model: SiteLimitState, failures: FailedSamples) -> list[Array]:
    """Return the surfaces of the first failures, in the user's coordinates. They are traced only once."""
    u = failures.u[:, :_LOCATED]
    return once(failures, "outlines", lambda: model._outlines(u, failures.mechanism[:_LOCATED]))


Model = TypeVar("Model", bound=SiteLimitState, covariant=True)


class MeanAnalysis(Protocol):
    """A finished search at mean values.

    Its surfaces also start the search for the surfaces to sample.
    """

    @property
    def result(self) -> StabilityResult: ...

    def limit_state(
        self, site: Site, setup: SiteSetup, realisations: Array | None = None
    ) -> SiteLimitState:
        """Return the limit state of the random site.

        It includes the critical surfaces of any `realisations` that are given.
        """


@parameters_of.register(SiteLimitState)
class _SiteParameters(Parameters[SiteLimitState]):
    """The named variables of a site, which are those of each soil and then the actions."""

    def parts(self) -> list[tuple[str, Variables]]:
        soils = [(f"soil.{k}.", variables) for k, variables in enumerate(self.model._site.soils)]
        return [*soils, ("", self.model._site.actions)]


def checksums(tree: Any) -> Any:
    """Return sums of a model's arrays, rounded so that another machine's arithmetic agrees."""
    leaves = [np.asarray(leaf, float).ravel() for leaf in jax.tree.leaves(tree)]
    leaves = [np.where(np.isfinite(leaf), leaf, -1.0) for leaf in leaves]
    return [
        (
            len(leaf),
            f"{np.abs(leaf) @ np.linspace(1, 2, len(leaf)):.7g}",
            int((leaf < -1e-6).sum()),
        )
        for leaf in leaves
    ]


class SiteSampling(Sampling[Model]):
    """What samplers may know about any model on a site."""

    tests_cheaply: ClassVar[bool] = True

    def identity(self) -> Any:
        setup = self.model._setup.value
        return as_data([setup.slope, setup.resolution, *setup.asked])

    def discretisation(self) -> Any:
        return checksums(self.model)

    def bytes_per_sample(self) -> int:
        cells = sum(
            field._grid.size for soil in self.model._site.soils for field in soil.fields().values()
        )
        return (
            16 * (self.model.dimension + 4 * cells)
            + 512 * self.model._setup.value.slices
            + 16 * self.model.mechanisms
        )


class SiteDescription(Description[Model]):
    """How the results of any model on a site report factors of safety, surfaces and soils."""

    def value_name(self) -> ValueName:
        return ValueName("factor_of_safety", 1.0)

    def consequence_name(self) -> ConsequenceName:
        return ConsequenceName("sliding_volume", units_of(self.model.slope).volume)

    def realised(self, u: Array, mechanism: int) -> Json:
        """Return each single variable by its key, and under "profile" the soil along the surface."""
        frame = self.model._setup.value.frame
        line = frame.points(self.model._outlines(u[:, None], np.array([mechanism]))[0])
        return self._realised_at(u, (line[:-1] + line[1:]) / 2)

    def _realised_at(self, u: Array, middle: Array) -> Json:
        """Do what `realised` does, with a profile at some local points."""
        frame = self.model._setup.value.frame
        singles, soil = to_numpy(as_setup(_read_profile)(self.model._site, u, *middle.T))
        x, y = frame.world(*middle.T).T
        profile = {
            "x": x,
            "y": y,
            "cohesion": soil.cohesion,
            "friction_angle": np.degrees(np.arctan(soil.tan_phi)),
        }
        return {key: float(value) for key, value in singles.items()} | {
            "profile": profile | {"ru": soil.ru, "overburden_ratio": soil.overburden_ratio}
        }

    def averages(self, failures: FailedSamples, batches: list[Array]) -> list[dict[str, Array]]:
        frame = self.model._setup.value.frame
        site = self.model._site
        outlines = self.model._outlines(failures.u, failures.mechanism)
        lines = np.array([evenly_along(frame.points(line)) for line in outlines])

        def averaged(rows: tuple[Array, Array]) -> dict[str, Array]:
            return as_setup(_averaged)(site, *rows)

        return [
            in_batches(averaged, (u.T.astype(float), lines), _AVERAGED_AT_ONCE) for u in batches
        ]

    def surface_text(self, surface: Json) -> str:
        return surface_text(surface, self.model.slope)

    def _spread(self, failures: FailedSamples) -> Json:
        """Return quantiles of the x at which the failures' surfaces end, and of their lowest elevation."""
        outlines = traced_failures(self.model, failures)
        places = np.array([(line[0, 0], line[-1, 0], line[:, 1].min()) for line in outlines])
        names = "exit_x", "entry_x", "lowest_y"
        return {
            name: weighted_quantiles(places[:, k], failures.weight[: len(outlines)])
            for k, name in enumerate(names)
        }

    def locate(self, failures: FailedSamples) -> Json:
        shares = np.bincount(failures.mechanism, failures.weight)
        surfaces = []
        listed = min(_LISTED_SURFACES, (shares > 0).sum())
        for mechanism in np.argsort(-shares, kind="stable")[:listed]:
            u = failures.u[:, np.argmax(failures.mechanism == mechanism)]
            surfaces.append({"share": shares[mechanism], **(self.describe(u, mechanism) or {})})
        return {"failure_locations": self._spread(failures), "failure_surfaces": surfaces}

    def explain(self, flag: str) -> str:
        if flag == "guard":
            return (
                "the lower limit on m = cos α + sin α tan φ / F decided the outcome. Without it, m near "
                "zero at a steep toe would give a false F; check Pf with Spencer's method"
            )
        if flag != "clipped":
            return flag
        slope = self.model.slope
        laws = distributions_of_actions(slope) | {
            f"{name} in {soil_name(slope, number)}": law
            for number, soil in enumerate(slope.soils)
            for name, law in distributions_of(soil).items()
        }
        unbounded = [name for name, law in laws.items() if isinstance(law, Normal | Gumbel)]
        text = (
            "a property or load left its physical range somewhere and was set to the nearer limit (no "
            "strength, weight or load below 0; φ up to 89°; ru up to 1). Pf is that of the distributions "
            "so limited"
        )
        return (
            f"{text}. Those without a lower bound are {', '.join(unbounded)}" if unbounded else text
        )

    def warnings(self) -> tuple[str, ...]:
        return self.model._setup.value.warnings

    def settings(self) -> Json:
        return self.model._setup.value.settings
