"""Where a next sounding would tell most."""

from dataclasses import dataclass
from typing import ClassVar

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
from slopejax.site._slope import Slope
from slopejax.stability._site_model import SiteLimitState, setup_of, site_of

_LEVELS = 256
"""Points down a sounding at which its cells are looked up: more than a field usually has in its depth."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SoundingResult(Result):
    """Places for a next sounding, the best first.

    Attributes:
        slope: The slope or footing that was analysed.
        x: The places, in m or ft.
        share: The share of the margin's variance that a sounding at each would remove, from 0 to 1.
    """

    slope: Slope
    x: Array
    share: Array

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
            )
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
        The places, best first, and the share of the margin's variance that each would remove.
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
    site, setup, count = site_of(model), setup_of(model), check_count("places", places, 1, 10_000)
    toward, noise = toward / np.linalg.norm(toward), check_number("error", error, above=0) ** 2
    across = (np.arange(count) + 0.5) * site.section.width / count
    bottom, top = (
        elevation(line, across, 1, np) for line in (site.section.base, site.section.ground)
    )
    y = np.linspace(bottom, top, _LEVELS, axis=1)
    soil, cells = to_numpy(_columns(site, across[:, None] + 0 * y, y))
    share = np.zeros(count)
    # The groups are independent, so what a sounding tells of each adds up.
    for k, group, place in site.groups():
        if not (names := [name for name in group.names if (k, name) in cells]):
            continue
        for n in range(count):
            passed = {name: np.unique(cells[k, name][n][soil[n] == k]) for name in names}
            seen = np.vstack([group.loadings(*each) for each in passed.items()])
            link = seen @ toward[place]
            share[n] += link @ np.linalg.solve(seen @ seen.T + noise * np.eye(len(seen)), link)
    order = np.argsort(-share, kind="stable")
    return SoundingResult(
        slope=setup.slope, x=setup.frame.world(across, across)[order, 0], share=share[order]
    )
