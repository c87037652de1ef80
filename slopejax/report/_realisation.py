"""Draw one realisation of a random property as a map of the section."""

from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize

from slopejax._arrays import Array
from slopejax.execution._compile import as_setup, compiled
from slopejax.reliability._estimate import ModelResult
from slopejax.reliability._offers import parameters_of
from slopejax.reliability.design_point._form import FormResult
from slopejax.reliability.sampling._sampled import SamplingResult
from slopejax.report._figures import colour_bar_below, property_label
from slopejax.report._ground import region_patch
from slopejax.site._lines import elevation
from slopejax.site._site import Site
from slopejax.site._slope import Slope, units_of
from slopejax.site._soil import distributions_of
from slopejax.stability._site_model import SiteLimitState

_PIXELS = (480, 240)
"""The map has this many points across and up the section: sharp enough, and quick to evaluate."""
_COLOURS = ListedColormap(0.42 + 0.58 * colormaps["cividis"](np.arange(256))[:, :3])
"""This is cividis, made paler so that dark boundaries and surfaces show on every part of it."""


def _pulls(result: ModelResult) -> dict[str, float]:
    """Return how far each soil's property is from its mean at failure, squared and in standard normals.

    That is in proportion to its importance factor α². It is empty if the result holds no failure.
    """
    if isinstance(result, FormResult):
        return result.importance_factors
    if not isinstance(result, SamplingResult) or not len(failures := result.failures):
        return {}
    names = parameters_of(result.model).variable_names()
    # The mean of few failures is noisy. Without this term, the field of most terms would seem to lead.
    squares = (failures.u @ failures.weight) ** 2 - failures.weight @ failures.weight
    pulls = dict.fromkeys(names, 0.0)
    for name, square in zip(names, squares, strict=False):
        pulls[name] += square
    return pulls


def random_properties(result: ModelResult) -> list[str]:
    """Return the properties that are random in some soil, with the one that matters most to Pf first.

    If the result cannot tell that, unit weight and ru come last.
    """
    assert isinstance(result.model, SiteLimitState)
    pulls = _pulls(result)
    totals: dict[str, float] = {}
    for k, soil in enumerate(result.model._site.soils):
        for name in soil.fields():
            totals[name] = totals.get(name, 0) + pulls.get(f"soil.{k}.{name}", 0)
    return sorted(totals, key=lambda name: (-totals[name], name in ("unit_weight", "ru"), name))


def is_field(slope: Slope, name: str) -> bool:
    """Return whether a property varies at random from place to place in some soil."""
    distributions = (distributions_of(soil).get(name) for soil in slope.soils)
    return any(value is not None and value.spatial is not None for value in distributions)


@partial(compiled, brief=True)
def _read(site: Site, name: str, u: Array, x: Array, y: Array) -> dict[int, Array]:
    """Return the property `name` at the points (x, y) of realisation `u`, for each soil that has it."""
    state = site.realise(u)
    return {
        index: site.sampled(index, name, site.locate(index, x, y), state)
        for index, soil in enumerate(site.soils)
        if name in soil.marginals
    }


@as_setup
def draw_realisation(model: SiteLimitState, u: Array, ax: Axes, name: str) -> None:
    """Colour the soils by the property `name` at `u`."""
    site = model._site
    setup = model._setup.value
    size = site.section.width, site.section.ground[:, 1].max()
    x, y = np.meshgrid(
        *((np.arange(n) + 0.5) * span / n for n, span in zip(_PIXELS, size, strict=True))
    )
    maps = {
        k: np.clip(np.asarray(v), *site.limits_of(k, name))
        for k, v in _read(site, name, np.asarray(u, float), x, y).items()
    }
    soil = np.asarray(
        compiled(type(site.section.strata).soil_at, brief=True)(site.section.strata, x, y)
    )
    inside = (y < elevation(site.section.ground, x, 1, np)) & (
        y > elevation(site.section.base, x, 1, np)
    )
    visible_values = np.concatenate([values[inside & (soil == k)] for k, values in maps.items()])
    is_spread = name == "permeability" and visible_values.min() > 0
    norm = (LogNorm if is_spread else Normalize)(visible_values.min(), visible_values.max())
    colours = ScalarMappable(norm, _COLOURS)
    (left, bottom), (right, top) = setup.frame.world([0, size[0]], [0, size[1]])
    for index, values in maps.items():
        if not setup.regions[index].is_empty:
            image = ax.imshow(
                values[:, :: setup.frame.sign],
                extent=(min(left, right), max(left, right), bottom, top),
                origin="lower",
                cmap=colours.cmap,
                norm=norm,
            )
            image.set_clip_path(
                region_patch(setup.regions[index], setup.frame, transform=ax.transData)
            )
    colour_bar_below(ax, colours, property_label(units_of(setup.slope), name))
