"""Where a search may look."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import TypeVar

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import InputError, check_count, check_number, check_pair
from slopejax._result import Caution
from slopejax.site._build import SiteSetup
from slopejax.site._frame import Frame
from slopejax.site._lines import elevation, stations
from slopejax.site._section import Section
from slopejax.site._slope import span_of
from slopejax.surfaces._paths import Path
from slopejax.surfaces._surfaces import Surfaces

_SHALLOWEST = 0.01
"""The default least depth, as a share of the relief. Without one, a search in sand ends on a mere skin."""
_OF_THE_COVER = 0.5
"""The default is at most this share of any soil at the surface, so that a slide fits well within it."""
_SLIVER = 5e-4
"""The default is at least this share of the relief, however thin a soil at the surface is."""


@dataclass(frozen=True, kw_only=True)
class Search(Surfaces):
    """`entry` and `exit` limit x at a surface's crest and toe ends, as (from, to).

    `minimum_depth` is the least vertical thickness that a mass must reach somewhere: by default 1%
    of the slope's height, or half the thickness of a soil at the surface if that is less. With the
    default, a result warns of any shallower slide that has a lower F. `seed` sets the
    search's own random numbers.
    """

    entry: tuple[float, float] | None = None
    exit: tuple[float, float] | None = None
    minimum_depth: float | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        for key in ("entry", "exit"):
            if getattr(self, key) is not None:
                object.__setattr__(self, key, check_pair(key, getattr(self, key), rising=True))
        if self.minimum_depth is not None:
            check_number("minimum_depth", self.minimum_depth, above=0)
        check_count("seed", self.seed, least=0)


S = TypeVar("S", bound=Search)


def within_limits_of(other: Search, kind: type[S]) -> S:
    """Return a search of the given kind that has the limits and the seed of another."""
    return kind(**{field.name: getattr(other, field.name) for field in fields(Search)})


def least_depth_of(search: Search, section: Section) -> float:
    if search.minimum_depth:
        return search.minimum_depth
    within = max(_OF_THE_COVER * section.thinnest_cover(), _SLIVER * section.height)
    return min(_SHALLOWEST * section.height, within)


def reach_of(search: Search, section: Section, setup: SiteSetup) -> Array:
    """The limits as distances along the ground: rows for toe and crest, of (from, to)."""
    ground = section.ground
    marks = stations(ground)
    rows = []
    for key in ("exit", "entry"):
        given = getattr(search, key)
        (left, right) = span_of(setup.slope)
        if given is not None and (given[0] > right or given[1] < left):
            span = f"from {left:.10g} to {right:.10g}"
            raise InputError(f"stability.{key}", f"got {list(given)}; the ground runs {span}")
        low, high = np.sort(setup.frame.x(given or (left, right)))
        line = np.stack([ground[:, 0], marks], axis=1)
        rows.append([elevation(line, low, -1, np), elevation(line, high, 1, np)])
    return np.array(rows)


def limit_warnings(
    search: Search, section: Section, frame: Frame, path: Path, depth: float
) -> Iterator[str]:
    """What the critical surface touches. `path` is that one surface."""
    near = 2e-3 * abs(path.x[-1] - path.x[0])
    for key, x in (("exit", path.x[0]), ("entry", path.x[-1])):
        given = getattr(search, key)
        if min(x, section.width - x) < near:
            yield Caution(
                "surface-at-section-end",
                f"The critical surface's {key} is at the section's end; extend the ground.",
                key="geometry.ground",
                remedy="the section's end cuts the critical surface short, so extend the ground",
            )
        elif given and given[0] < given[1] and np.abs(frame.x(given) - x).min() < near:
            yield f"The critical surface touches the limit stability.{key}."
    if (path.y - elevation(section.base, path.x, 1, np))[1:-1].min() < near:
        yield "The critical surface touches the base, so the result depends on its level."
    if depth < 1.1 * least_depth_of(search, section):
        yield (
            f"The critical surface is at the minimum depth, {least_depth_of(search, section):.3g}: "
            "a shallow slide. Raise stability.minimum_depth to find deeper ones."
        )
