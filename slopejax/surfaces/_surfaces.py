"""What the analyses ask of a given surface or a search."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol

import numpy as np

from slopejax._arrays import Array
from slopejax._capabilities import Capabilities, Feature
from slopejax._result import Json
from slopejax.fields._synthesis import Detached
from slopejax.site._build import SiteSetup
from slopejax.site._features import features_of_slope
from slopejax.site._frame import Frame
from slopejax.site._site import Site
from slopejax.site._slope import Slope
from slopejax.surfaces._own_search import Judge, first_of_each, with_slices
from slopejax.surfaces._paths import Path
from slopejax.surfaces._slicing import Slices

FactorIn = Callable[[Array], Callable[[Path], Array]]


class Objective(Protocol):
    """A stability method as a search sees it. Batches go in and come out as NumPy arrays."""

    @property
    def no_solution(self) -> str:
        """Why a surface may have no F."""

    @property
    def realisations(self) -> Array | None:
        """Those whose critical surfaces a sampling set should hold, if they are given."""

    def function(self) -> Detached[Any]:
        """A `FactorIn`: for the inputs of a realisation, F of a path, which JAX can differentiate."""

    def function_at_mean(self) -> tuple[Detached[Any], Array]:
        """The same with a u, at which it gives F at mean values."""

    def slices(self, paths: Path) -> Slices: ...

    def first(self, paths: Path) -> tuple[Path, Slices]:
        """The first surface, and its slices."""

    def factors(self, paths: Path, u: Array) -> Array:
        """F of each surface in each realisation, shaped (surfaces, samples)."""

    def margins(self, paths: Path, u: Array) -> Array:
        """An explicit margin, shaped alike, that ranks them much as F does near failure."""

    def interslice_ratio(self, path: Path) -> float | None:
        """Spencer's lambda on one surface at mean values, if it has one."""

    def thrust_field(
        self,
        site: Site,
        u: Array,
        x: Array,
        levels: Array,
        starts: Array,
        factors: Array,
        ratio: float,
    ) -> tuple[Array, Array]:
        """The greatest thrust that reaches the ground at each x, and where each point's came from."""

    def near_failure(self, paths: Path, count: int, random: np.random.Generator) -> Array:
        """Realisations that bring some of the surfaces to their limit: (dimension, samples)."""

    @property
    def site(self) -> Site: ...

    @property
    def setup(self) -> SiteSetup: ...

    def scores(self, paths: Path) -> tuple[Array, Array]:
        """Each surface's F at mean values (inf or NaN if it has none), and its greatest depth."""

    def quick_scores(self, paths: Path) -> tuple[Array, Array]:
        """The same from tables, about ten times as fast, and usually within 0.2%."""

    def pilot(self, paths: Path) -> tuple[Array, Array]:
        """Each surface's margin in antithetic halves of a pilot, and its greatest depth."""


@dataclass(frozen=True, eq=False)
class Critical:
    """The surface of least F, as a set of one. A search adds what its sampling set starts from."""

    path: Path
    factor: float
    warnings: tuple[str, ...] = ()
    details: Json = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class SamplingSet:
    """Surfaces for sampling, and what a result should say of them."""

    paths: Path
    settings: Json = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


class Surfaces(ABC):
    """The slip surfaces to consider: one that is given, or a search."""

    _feature: ClassVar[str]
    """Its name among the features of a problem."""
    _capabilities: ClassVar[Capabilities | None] = None
    """What it takes, if it reads the ground itself. Most leave that to the stability method."""

    @abstractmethod
    def _critical(self, objective: Objective) -> Critical:
        """The surface of least F at mean values."""

    def _sampling_set(self, objective: Objective, critical: Critical) -> SamplingSet:
        """What every realisation meets: the critical surface, then others by falling importance."""
        return SamplingSet(critical.path)

    def _further(self, objective: Objective) -> list[Path]:
        """Surfaces beyond the sampling set from which a realisation's own search may start."""
        return []

    def _searched_again(
        self, objective: Objective, judge: Judge, starts: Path, random: np.random.Generator
    ) -> Path:
        """The critical surface of each of the judge's realisations, in the judge's slices.

        `starts` holds a brood for each, of which the first is critical in the coarser model.
        """
        return with_slices(first_of_each(starts), judge.slices, objective.site.section.base)


def is_free_form(surfaces: Surfaces | None) -> bool:
    """Whether a search may find any shape."""
    return surfaces is not None and surfaces._feature in ("noncircular", "critical-slip-field")


def features_of_surfaces(surfaces: Surfaces | None) -> Iterator[Feature]:
    """Yield the kind of the surfaces, and any of their options that a method may refuse."""
    if surfaces is None:
        return
    is_search = hasattr(surfaces, "entry")
    yield Feature(surfaces._feature, "stability.search" if is_search else "stability")
    if getattr(surfaces, "composite", False):
        yield Feature("composite", "stability")
    for key in "entry", "exit", "minimum_depth":
        if getattr(surfaces, key, None) is not None:
            yield Feature("search-limit", f"stability.{key}")


def require_searchable(surfaces: Surfaces | None, slope: Slope) -> None:
    """Raise an InputError for any feature of the slope that the search does not take."""
    if surfaces is not None and surfaces._capabilities is not None:
        surfaces._capabilities.require(features_of_slope(slope))


def critical_surface(surfaces: Surfaces, objective: Objective) -> Critical:
    return surfaces._critical(objective)


def sampling_set(surfaces: Surfaces, objective: Objective, critical: Critical) -> SamplingSet:
    return surfaces._sampling_set(objective, critical)


def further_surfaces(surfaces: Surfaces, objective: Objective) -> list[Path]:
    return surfaces._further(objective)


def searched_again(
    surfaces: Surfaces,
    objective: Objective,
    judge: Judge,
    starts: Path,
    random: np.random.Generator,
) -> Path:
    return surfaces._searched_again(objective, judge, starts, random)


def outline(slices: Slices, frame: Frame) -> Array:
    """One sliced surface from toe to crest in the user's coordinates, and up any crack."""
    filled = np.flatnonzero(slices.width > 0)
    x, y, width, rise = (
        np.asarray(a)[filled] for a in (slices.x, slices.y, slices.width, slices.rise)
    )
    direction = slices.direction
    xs = np.append(x - direction * width / 2, x[-1] + direction * width[-1] / 2)
    ys = np.append(y - rise / 2, y[-1] + rise[-1] / 2)
    if slices.cracked[filled[-1]]:
        xs = np.append(xs, xs[-1])
        ys = np.append(ys, y[-1] + slices.crest_side[filled[-1]])
    return frame.world(xs, ys)


def describe_points(points: Array, volume: float, **shape: Any) -> Json:
    """A surface as JSON data. It enters the ground at its crest end and exits at its toe."""
    ends = {"entry": points[-1].tolist(), "exit": points[0].tolist()}
    return {"type": "polyline", **shape, **ends, "volume": volume, "points": points.tolist()}


def describe(path: Path, slices: Slices, frame: Frame) -> Json:
    shape = {}
    if path.radius != 0:
        centre = frame.world(*path.centre).tolist()
        kind = "circle" if path.radius > 0 else "composite"
        shape = {"type": kind, "centre": centre, "radius": abs(float(path.radius))}
    return describe_points(outline(slices, frame), float(slices.volume), **shape)
