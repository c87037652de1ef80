"""Rank the places for a next sounding by how much of the margin's variance each would remove.

The margin is taken as linear in the standard normals u, with a variance of 1. The readings of a
sounding are linear in u too, so the variance that they remove follows from their covariances.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from slopejax._arrays import Array, to_numpy
from slopejax._errors import InputError, check_count, check_number
from slopejax._result import Json, Result
from slopejax._tables import Columns, Tabular
from slopejax.execution._compile import as_setup, compiled
from slopejax.reliability._estimate import ModelResult
from slopejax.reliability.design_point._form import FormResult
from slopejax.reliability.sampling._sampled import SamplingResult
from slopejax.site._lines import elevation
from slopejax.site._site import Site
from slopejax.site._slope import Slope, soil_name, units_of
from slopejax.stability._site_model import SiteLimitState

_LEVELS = 256
"""A sounding's cells are looked up at this many points, which is more cells than a field usually
has in its depth."""
_STRETCH_SHARE = 0.8
"""The result's `reason` names the shortest stretch of the sounding that removes this share of what
the whole of it does. The rest comes slowly, from the soil above and below."""
_NAMED_SHARE = 0.1
"""To stay short, the result's `reason` names only the soils that give at least this share of the
variance that the sounding removes."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SoundingResult(Result, Tabular):
    """Places for a next sounding, the best first.

    Attributes:
        slope: The slope or footing that was analysed.
        x: The places, in m or ft.
        share: The share of the margin's variance that a sounding at each would remove, from 0 to 1.
        reason: Why the first place is best, in words: the soils and the depths that tell most
            there, and how far it is from the nearest measurement.
    """

    slope: Slope
    x: Array
    share: Array
    reason: str = ""

    _figure: ClassVar[str] = "_sensitivity.plot_soundings"

    def _entries(self) -> Json:
        return {
            "next_soundings": [
                {"x": x, "variance_removed": share}
                for x, share in zip(self.x, self.share, strict=True)
            ]
        }

    def summary(self) -> list[tuple[str, str]]:
        return [
            (
                "Next sounding",
                f"x = {self.x[0]:.2f} would remove {self.share[0]:.0%} of the margin's variance",
            ),
            *([("Why there", self.reason)] if self.reason else []),
        ]

    def _tables(self) -> dict[str, Columns]:
        """Return each place, with the share of the variance that a sounding there removes."""
        return {"next-soundings": {"x": self.x, "variance_removed": self.share}}


def _strength_fields(site: Site) -> list[tuple[int, str]]:
    """Return the soil's number and the property's name for each strength that varies in space."""
    fields = [
        (k, name, field)
        for k, soil in enumerate(site.soils)
        for name, field in soil.fields().items()
    ]
    return [
        (k, name)
        for k, name, field in fields
        if field._grid.size > 1 and name not in ("unit_weight", "ru")
    ]


def has_places(model: object) -> bool:
    """Return whether some strength varies horizontally, so that the place of a sounding matters."""
    return isinstance(model, SiteLimitState) and any(
        model._site.soils[k].fields()[name].cells[0] > 1
        for k, name in _strength_fields(model._site)
    )


@compiled
def _soils_and_cells(site: Site, x: Array, y: Array) -> tuple[Array, dict[tuple[int, str], Array]]:
    """Return the soil at each point, and the point's cell in each field of strength."""
    cells = {
        (k, name): site.locate(k, x, y).stencils[name].cells[0]
        for k, name in _strength_fields(site)
    }
    return site.section.strata.soil_at(x, y), cells


class _Readings(NamedTuple):
    """The readings that one sounding takes of one group of fields, one for each cell on its way.

    Attributes:
        soil: The number of the group's soil.
        with_margin: The covariance of each reading with the margin.
        covariance: The covariance matrix of the readings, which includes their errors.
        first: For each reading, the index of the sounding's lowest level in its cell.
        last: For each reading, the index of the highest such level.
    """

    soil: int
    with_margin: Array
    covariance: Array
    first: Array
    last: Array

    def removed(self, low: int = 0, high: int = _LEVELS) -> float:
        """Return the share of the margin's variance that the levels `low` to `high` would remove."""
        is_read = (self.last >= low) & (self.first <= high)
        with_margin = self.with_margin[is_read]
        covariance = self.covariance[np.ix_(is_read, is_read)]
        return float(with_margin @ np.linalg.solve(covariance, with_margin))


def _readings(
    site: Site, direction: Array, noise: float, soil: Array, cells: dict[tuple[int, str], Array]
) -> Iterator[_Readings]:
    """Yield the readings of each group of fields along one vertical.

    The groups are independent, so the shares of the variance that they remove add up. `direction`
    is the unit vector in u along which the margin changes, and `noise` is the variance of a
    reading's error. `soil` and `cells` are those at the vertical's levels.
    """
    for k, group, group_slice in site.groups():
        levels = np.flatnonzero(soil == k)
        rows = []
        first = []
        last = []
        for name in (name for name in group.names if (k, name) in cells and len(levels)):
            crossed_cells, first_index, count = np.unique(
                cells[k, name][levels], return_index=True, return_counts=True
            )
            rows.append(group.loadings(name, crossed_cells))
            first.append(levels[first_index])
            last.append(levels[first_index + count - 1])
        if rows:
            loadings = np.vstack(rows)
            covariance = loadings @ loadings.T + noise * np.eye(len(loadings))
            yield _Readings(
                k, loadings @ direction[group_slice], covariance, np.hstack(first), np.hstack(last)
            )


def _shortest_stretch(readings: list[_Readings], wanted: float) -> tuple[int, int]:
    """Return the lowest and highest level of the shortest stretch that removes the `wanted` share."""
    best = (0, _LEVELS - 1)
    low = 0
    for high in range(_LEVELS):
        # A reading never adds variance, so the foot of the stretch need never move down again.
        while low < high and sum(group.removed(low, high) for group in readings) >= wanted:
            best = min(best, (low, high), key=lambda ends: ends[1] - ends[0])
            low += 1
    return best


def measured_places(slope: Slope) -> Array:
    """Return the distinct x of all the slope's measurements."""
    return np.unique([x for measurement in slope.measurements for x in measurement.points[:, 0]])


def _reason(slope: Slope, readings: list[_Readings], soil_shares: Array, points: Array) -> str:
    """Explain in words what the best sounding would tell, and at which depths.

    `soil_shares` is each soil's share of the margin's variance. `points` are the sounding's levels
    as rows of x and y, from the base upward.
    """
    removed = np.zeros(len(soil_shares))
    for group in readings:
        removed[group.soil] += group.removed()
    if not removed.any():
        return "The strength along these verticals has no bearing on the margin."
    x, ground = points[-1]
    unit = units_of(slope).length
    soil_clauses = [
        f"the part due to {soil_name(slope, k)} from {soil_shares[k]:.0%} to "
        f"{soil_shares[k] - removed[k]:.0%}"
        for k in np.argsort(-removed)
        if removed[k] >= min(_NAMED_SHARE * removed.sum(), removed.max())
    ]
    low, high = _shortest_stretch(readings, _STRETCH_SHARE * removed.sum())
    bottom, top = points[[low, high], 1]
    stretch_share = sum(group.removed(low, high) for group in readings)
    text = (
        f"Of the margin's variance, it would cut {', and '.join(soil_clauses)}. "
        f"Readings at depths of {ground - top:.2f} to {ground - bottom:.2f} {unit} "
        f"(elevations {top:z.2f} to {bottom:z.2f}) would alone remove {stretch_share:.0%}."
    )
    if not len(measured := measured_places(slope)):
        return f"{text} The model has no measurements yet."
    nearest = measured[np.abs(measured - x).argmin()]
    return (
        f"{text} The nearest measurement is {abs(nearest - x):.2f} {unit} away, at "
        f"x = {nearest:.2f}."
    )


@as_setup
def next_sounding(result: ModelResult, *, places: int = 40, error: float = 0.3) -> SoundingResult:
    """Rank verticals across the section, each read from the ground to the base, by what they would tell.

    The margin is linear along FORM's alpha, or along the mean of a sampling result's failures. A
    sounding reads every strength field in each cell that it passes. Measurements already in the
    model are allowed for.

    Args:
        result: A result from FORM, or from sampling that found failures, on a slope or footing
            whose strength varies horizontally.
        places: How many evenly spaced verticals to rank, up to 10,000.
        error: The standard deviation of a reading's error, in deviations of the field that it
            reads.

    Returns:
        The places, best first, the share of the margin's variance that each would remove, and the
        reason for the first.
    """
    model = getattr(result, "model", None)
    if hasattr(model, "terrain"):
        raise InputError("result", "it is of a terrain, whose soundings terrain_maps ranks")
    if not isinstance(model, SiteLimitState) or not has_places(model):
        raise InputError("result", "no strength varies across this model, so every place is alike")
    if isinstance(result, SamplingResult) and len(result.failures):
        direction = result.failures.u @ result.failures.weight
    elif isinstance(result, FormResult):
        direction = result.alpha
    else:
        raise InputError("result", "it must come from FORM, or from sampling that found failures")
    site = model._site
    setup = model._setup.value
    count = check_count("places", places, 1, 10_000)
    direction = direction / np.linalg.norm(direction)
    noise = check_number("error", error, above=0) ** 2
    across = (np.arange(count) + 0.5) * site.section.width / count
    bottom, top = (
        elevation(line, across, 1, np) for line in (site.section.base, site.section.ground)
    )
    y = np.linspace(bottom, top, _LEVELS, axis=1)
    soil, cells = to_numpy(_soils_and_cells(site, across[:, None] + 0 * y, y))

    def read(n: int) -> list[_Readings]:
        vertical_cells = {key: field_cells[n] for key, field_cells in cells.items()}
        return list(_readings(site, direction, noise, soil[n], vertical_cells))

    share = np.array([sum(group.removed() for group in read(n)) for n in range(count)], float)
    order = np.argsort(-share, kind="stable")
    soil_shares = np.zeros(len(site.soils))
    for k, _, group_slice in site.groups():
        soil_shares[k] += direction[group_slice] @ direction[group_slice]
    best_points = setup.frame.world(np.full(_LEVELS, across[order[0]]), y[order[0]])
    return SoundingResult(
        slope=setup.slope,
        x=setup.frame.world(across, across)[order, 0],
        share=share[order],
        reason=_reason(setup.slope, read(order[0]), soil_shares, best_points),
    )
