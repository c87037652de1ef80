"""From sliced surfaces to the tables of a `SurfaceSet`."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from slopejax._arrays import HostData, take, to_numpy
from slopejax.execution._compile import compiled
from slopejax.site._build import SiteSetup
from slopejax.site._resolution import Padding, padding_of
from slopejax.site._site import Site
from slopejax.stability.batched._random_forces import has_unit_effects, unit_effects
from slopejax.stability.batched._rows import assign_rows
from slopejax.stability.batched._support_effects import (
    compact_crossings,
    support_effects,
    without_crossings,
)
from slopejax.stability.batched._surface_set import SurfaceSet
from slopejax.stability.slices._loaded import load_at
from slopejax.stability.slices._slice_method import BishopForm, SliceMethod, SummedMethod
from slopejax.surfaces._paths import Path
from slopejax.surfaces._slicing import Slices


def compact(slices: Slices, padding: Padding) -> Slices:
    """Move each surface's empty slices to its end, and drop those that every surface has."""
    count = slices.width.shape[1] if padding.shared else (slices.width > 0).sum(axis=1).max()
    order = np.argsort(slices.width == 0, axis=1, kind="stable")
    kept = take(without_crossings(slices), (np.arange(len(order))[:, None], order[:, :count]))
    if slices.crossings is None:
        return kept
    places = np.argsort(order, axis=1)
    return replace(kept, crossings=compact_crossings(slices.crossings, places, padding.shared))


@partial(compiled, brief=True)
def _fixed_coefficients(method: SummedMethod, mean_site: Site, slices: Slices) -> Any:
    def coefficients(one: Slices) -> Any:
        unsupported = load_at(mean_site, without_crossings(one), jnp.zeros(0))
        return method._coefficients(one, unsupported.forces)

    return jax.vmap(coefficients)(slices)


def surface_set(
    method: SliceMethod, site: Site, setup: SiteSetup, paths: Path, slices: Slices
) -> SurfaceSet:
    """Build the tables of a sliced set. Call it inside `in_float64`."""
    slices = compact(slices, padding_of(setup.resolution))
    rows, row_of = assign_rows(site, slices, padding_of(setup.resolution))
    fixed = units = supports = None
    is_supported = site.section.supports is not None
    if is_supported and isinstance(method, BishopForm):
        supports = to_numpy(support_effects(method, slices, row_of))
    if isinstance(method, SummedMethod) and (supports or not is_supported):
        if not site.has_random_forces:
            fixed = to_numpy(_fixed_coefficients(method, site.at_mean(), slices))
        elif isinstance(method, BishopForm) and has_unit_effects(site):
            units = to_numpy(unit_effects(method, site, slices))
    setup = setup.noting(surfaces=len(row_of))
    return SurfaceSet(
        site, HostData(setup), method, paths, slices, rows, row_of, fixed, units, _supports=supports
    )
