"""One realisation of a random property, as a map of the section."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from slopejax._arrays import Array
from slopejax._errors import check_choice
from slopejax.execution._compile import as_setup, compiled
from slopejax.report._figures import property_label
from slopejax.report._ground import region_patch
from slopejax.site._lines import elevation
from slopejax.site._site import RANGES, Site
from slopejax.stability._model import SiteLimitState

_PIXELS = (480, 240)


def random_properties(model: SiteLimitState) -> list[str]:
    """The names of the properties that are random in some soil, strength first."""
    names = {name for soil in model._site.soils for name in soil.fields()}
    return sorted(names, key=lambda name: (name in ("unit_weight", "ru"), name))


@compiled
def _read(site: Site, name: str, u: Array, x: Array, y: Array) -> dict[int, Array]:
    state = site.realise(u)
    return {
        index: site.sampled(index, name, site.spot(index, x, y), state)
        for index, soil in enumerate(site.soils)
        if name in soil.marginals
    }


@as_setup
def draw_realisation(model: SiteLimitState, u: Array, ax: Axes, name: str | None = None) -> None:
    """Colour the soils by the property `name` at `u`; by default the first that is random."""
    site, survey, names = model._site, model._survey.held, random_properties(model)
    check_choice("name", name := name or names[0], names)
    size = site.section.width, site.section.ground[:, 1].max()
    x, y = np.meshgrid(
        *((np.arange(n) + 0.5) * span / n for n, span in zip(_PIXELS, size, strict=True))
    )
    maps = {
        k: np.clip(np.asarray(v), *RANGES[name])
        for k, v in _read(site, name, np.asarray(u, float), x, y).items()
    }
    soil = np.asarray(compiled(type(site.section.strata).soil_at)(site.section.strata, x, y))
    inside = (y < elevation(site.section.ground, x, 1, np)) & (
        y > elevation(site.section.base, x, 1, np)
    )
    shown = np.concatenate([values[inside & (soil == k)] for k, values in maps.items()])
    norm = Normalize(shown.min(), shown.max())
    colours = ScalarMappable(norm, "cividis")
    (left, bottom), (right, top) = survey.frame.world([0, size[0]], [0, size[1]])
    for index, values in maps.items():
        if not survey.regions[index].is_empty:
            image = ax.imshow(
                values[:, :: survey.frame.sign],
                extent=(min(left, right), max(left, right), bottom, top),
                origin="lower",
                cmap=colours.cmap,
                norm=norm,
            )
            image.set_clip_path(
                region_patch(survey.regions[index], survey.frame, transform=ax.transData)
            )
    bar = ax.inset_axes((1.02, 0, 0.025, 1))
    ax.figure.colorbar(colours, cax=bar, label=property_label(survey.slope._units, name))
