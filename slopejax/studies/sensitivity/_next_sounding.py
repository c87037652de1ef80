"""Where a next sounding would tell most."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from slopejax._arrays import Array, to_numpy
from slopejax._errors import InputError, check_count, check_number
from slopejax._result import Json, Result, csv_text
from slopejax.execution._compile import as_setup, compiled
from slopejax.fields._karhunen_loeve import grid_of
from slopejax.reliability._estimate import ModelResult
from slopejax.reliability.design_point._form import FormResult
from slopejax.reliability.sampling._sampled import SamplingResult
from slopejax.site._lines import elevation
from slopejax.site._site import Site
from slopejax.site._slope import Slope, soil_name, units_of
from slopejax.stability._site_model import SiteLimitState, setup_of, site_of

_LEVELS = 256
"""Points down a sounding at which its cells are looked up: more than a field usually has in its depth."""
_MOST = 0.8
"""The reason names the shortest stretch that tells this share of what the whole sounding does. The
rest comes slowly, from the soil above and below."""
_NAMED = 0.1
"""The reason names the soils that give at least this share of what the sounding tells, to stay short."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SoundingResult(Result):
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

    def to_csv(self) -> str:
        """The places as a table.

        Returns:
            CSV text with the columns `x` and `variance_removed`.
        """
        return csv_text({"x": self.x, "variance_removed": self.share})


def _strength_fields(site: Site) -> list[tuple[int, str]]:
    fields = [
        (k, name, field)
        for k, soil in enumerate(site.soils)
        for name, field in soil.fields().items()
    ]
    return [
        (k, name)
        for k, name, field in fields
        if grid_of(field).size > 1 and name not in ("unit_weight", "ru")
    ]


def has_places(model: object) -> bool:
    """Whether one place would tell more than another."""
    return isinstance(model, SiteLimitState) and any(
        site_of(model).soils[k].fields()[name].cells[0] > 1
        for k, name in _strength_fields(site_of(model))
    )


@compiled
def _columns(site: Site, x: Array, y: Array) -> tuple[Array, dict[tuple[int, str], Array]]:
    """The soil at points, and their cells in each field of strength."""
    cells = {
        (k, name): site.locate(k, x, y).stencils[name].cells[0]
        for k, name in _strength_fields(site)
    }
    return site.section.strata.soil_at(x, y), cells


class _Readings(NamedTuple):
    """What one sounding reads of one group of fields, in a row for each cell that it passes.

    `link` is each reading's covariance with the margin, and `covariance` includes their errors.
    `first` and `last` are the lowest and the highest of the sounding's levels in each cell.
    """

    soil: int
    link: Array
    covariance: Array
    first: Array
    last: Array

    def removed(self, low: int = 0, high: int = _LEVELS) -> float:
        """The share of the margin's variance that the levels from `low` to `high` would remove."""
        read = (self.last >= low) & (self.first <= high)
        link = self.link[read]
        return float(link @ np.linalg.solve(self.covariance[np.ix_(read, read)], link))


def _readings(
    site: Site, toward: Array, noise: float, soil: Array, cells: dict[tuple[int, str], Array]
) -> Iterator[_Readings]:
    """Down one vertical. The groups are independent, so what it tells of each adds up."""
    for k, group, place in site.groups():
        levels = np.flatnonzero(soil == k)
        rows = []
        first = []
        last = []
        for name in (name for name in group.names if (k, name) in cells and len(levels)):
            passed, at, count = np.unique(
                cells[k, name][levels], return_index=True, return_counts=True
            )
            rows.append(group.loadings(name, passed))
            first.append(levels[at])
            last.append(levels[at + count - 1])
        if rows:
            seen = np.vstack(rows)
            covariance = seen @ seen.T + noise * np.eye(len(seen))
            yield _Readings(k, seen @ toward[place], covariance, np.hstack(first), np.hstack(last))


def _shortest_stretch(readings: list[_Readings], wanted: float) -> tuple[int, int]:
    """The lowest and highest level of the shortest stretch that removes `wanted`."""
    best = (0, _LEVELS - 1)
    low = 0
    for high in range(_LEVELS):
        # A reading never adds variance, so the foot of the stretch need never move down again.
        while low < high and sum(each.removed(low, high) for each in readings) >= wanted:
            best = min(best, (low, high), key=lambda ends: ends[1] - ends[0])
            low += 1
    return best


def measured_places(slope: Slope) -> Array:
    """The x of every measurement, each once."""
    return np.unique([x for each in slope.measurements for x in each.points[:, 0]])


def _reason(slope: Slope, readings: list[_Readings], held: Array, points: Array) -> str:
    """`held` is each soil's share of the variance; `points` are the sounding's levels, base first."""
    removed = np.zeros(len(held))
    for each in readings:
        removed[each.soil] += each.removed()
    if not removed.any():
        return "The strength along these verticals has no bearing on the margin."
    (x, ground) = points[-1]
    length = units_of(slope).length
    soils = [
        f"the part due to {soil_name(slope, k)} from {held[k]:.0%} to {held[k] - removed[k]:.0%}"
        for k in np.argsort(-removed)
        if removed[k] >= min(_NAMED * removed.sum(), removed.max())
    ]
    low, high = _shortest_stretch(readings, _MOST * removed.sum())
    bottom, top = points[[low, high], 1]
    alone = sum(each.removed(low, high) for each in readings)
    text = (
        f"Of the margin's variance, it would cut {', and '.join(soils)}. "
        f"Readings at depths of {ground - top:.2f} to {ground - bottom:.2f} {length} "
        f"(elevations {top:z.2f} to {bottom:z.2f}) would alone remove {alone:.0%}."
    )
    if not len(measured := measured_places(slope)):
        return f"{text} The model has no measurements yet."
    nearest = measured[np.abs(measured - x).argmin()]
    return (
        f"{text} The nearest measurement is {abs(nearest - x):.2f} {length} away, at "
        f"x = {nearest:.2f}."
    )


@as_setup
def next_sounding(result: ModelResult, *, places: int = 40, error: float = 0.3) -> SoundingResult:
    """Rank verticals across the section, each read from the ground to the base, by what they would tell.

    The margin is linear along FORM's alpha, or along the mean of a sampling result's failures. A
    sounding reads every strength field in each cell that it passes. Measurements already in the
    model are allowed for.

    Args:
        result: From FORM, or from sampling that found failures, on a slope or footing whose
            strength varies horizontally.
        places: How many evenly spaced verticals to rank, up to 10,000.
        error: The standard deviation of a reading's error, in deviations of the field that it
            reads.

    Returns:
        The places, best first, the share of the margin's variance that each would remove, and the
        reason for the first.
    """
    model = getattr(result, "model", None)
    if not isinstance(model, SiteLimitState) or not has_places(model):
        raise InputError("result", "no strength varies across this model, so every place is alike")
    if isinstance(result, SamplingResult) and len(result.failures):
        toward = result.failures.u @ result.failures.weight
    elif isinstance(result, FormResult):
        toward = result.alpha
    else:
        raise InputError("result", "it must come from FORM, or from sampling that found failures")
    site = site_of(model)
    setup = setup_of(model)
    count = check_count("places", places, 1, 10_000)
    toward = toward / np.linalg.norm(toward)
    noise = check_number("error", error, above=0) ** 2
    across = (np.arange(count) + 0.5) * site.section.width / count
    bottom, top = (
        elevation(line, across, 1, np) for line in (site.section.base, site.section.ground)
    )
    y = np.linspace(bottom, top, _LEVELS, axis=1)
    soil, cells = to_numpy(_columns(site, across[:, None] + 0 * y, y))

    def read(n: int) -> list[_Readings]:
        passed = {key: each[n] for key, each in cells.items()}
        return list(_readings(site, toward, noise, soil[n], passed))

    share = np.array([sum(each.removed() for each in read(n)) for n in range(count)], float)
    order = np.argsort(-share, kind="stable")
    held = np.zeros(len(site.soils))
    for k, _, place in site.groups():
        held[k] += toward[place] @ toward[place]
    best = setup.frame.world(np.full(_LEVELS, across[order[0]]), y[order[0]])
    return SoundingResult(
        slope=setup.slope,
        x=setup.frame.world(across, across)[order, 0],
        share=share[order],
        reason=_reason(setup.slope, read(order[0]), held, best),
    )
