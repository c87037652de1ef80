"""Build the limit state of a site with a flow, around that of its stability method."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from slopejax._arrays import Array, HostData, join, take
from slopejax._progress import Stage, recording
from slopejax.site._build import SiteSetup
from slopejax.site._heads import groundwater_of
from slopejax.site._site import Site
from slopejax.site.flow._solution import Solution
from slopejax.stability._infinite_slope import Planes, plane_count
from slopejax.stability._site_model import MeanAnalysis, SiteLimitState
from slopejax.stability.batched._banded_set import BandedSet, tabulated
from slopejax.stability.batched._surface_set import SurfaceSet
from slopejax.stability.slices._objective import SliceObjective
from slopejax.stability.transient import _offers  # noqa: F401  It registers them.
from slopejax.stability.transient._model import FlowLimitState, Origins
from slopejax.surfaces._paths import Path

_SURFACES = 500
"""The surfaces that are sampled through time by default. Each is met at every time, so they are fewer than
usual. The finer model has all the rest."""
_OTHER_TIMES = 2
"""Surfaces are also chosen at up to this many other times, whose critical surfaces differ most."""
_RIVAL = 1.25
"""A time whose F is more than this many times the least adds no surfaces of its own."""
_DISTINCT = 0.25
"""Two critical surfaces are of one kind unless their ends and the roots of their volumes differ by this share
of their width."""
_WIDER_BAND = 0.02
"""This is added to twice the band within which an iterated method is solved. The band was measured with the
water of one time."""


@dataclass(frozen=True, eq=False)
class Sources:
    """The analyses at mean values from which a limit state takes its surfaces.

    `critical` is that at the critical `hour`, and `others` has those by slices at other hours.
    """

    critical: MeanAnalysis
    hour: float
    others: dict[float, MeanAnalysis]


def _with_frozen_water(analysis: MeanAnalysis, site: Site) -> Site:
    """Return the random site with the water that an analysis at mean values had."""
    origin = analysis.result._origin or analysis.by_slices.result._origin  # type: ignore[attr-defined]
    return replace(site, section=origin.site.section, of_the_flow=origin.site.of_the_flow)


def _distinct(sources: Sources) -> list[MeanAnalysis]:
    """Return the analyses at other times whose critical surfaces are of other kinds, and nearly as weak."""

    def place(analysis: MeanAnalysis) -> Array:
        surface = analysis.result.surface
        return np.array([surface["exit"][0], surface["entry"][0], 2 * np.sqrt(surface["volume"])])

    ranked = sorted(sources.others.values(), key=lambda analysis: analysis.result.factor_of_safety)
    chosen = ranked[:1]
    for analysis in ranked[1:]:
        places = np.array([place(other) for other in chosen])
        gaps = np.abs(places - place(analysis)).max(axis=1) / np.abs(places[:, 1] - places[:, 0])
        is_rival = analysis.result.factor_of_safety < _RIVAL * ranked[0].result.factor_of_safety
        chosen += [analysis] if is_rival and gaps.min() > _DISTINCT else []
    return chosen[1 : 1 + _OTHER_TIMES]


def _ranked_paths(sources: Sources, frozen: SurfaceSet, site: Site, setup: SiteSetup) -> Path:
    """Return the surfaces of the critical time and of some others, merged by falling importance."""
    sets = [frozen._paths]
    for analysis in _distinct(sources):
        objective = SliceObjective(frozen._solver, _with_frozen_water(analysis, site), setup)
        with recording(None):
            chosen = analysis.surfaces._sampling_set(objective, analysis.critical)  # type: ignore[attr-defined]
        sets.append(chosen.paths)
    # The critical time gives two surfaces for each one of any other.
    ranks = [np.arange(len(paths.x)) * (2 if k else 1) for k, paths in enumerate(sets)]
    return take(join(sets), np.argsort(np.concatenate(ranks), kind="stable"))


def _on_surfaces(method: Any, site: Site, setup: SiteSetup, paths: Path) -> SurfaceSet:
    """Return the model of some surfaces on a site whose water each realisation replaces."""
    with Stage("Tabulating the surfaces"):
        model = tabulated(
            method, site, setup, paths, SliceObjective(method, site, setup).slices(paths)
        )
    return (
        replace(model, _band=2 * model._band + _WIDER_BAND)
        if isinstance(model, BandedSet)
        else model
    )


def _assembled(
    sources: Sources, frozen: Any, paths: Path | None, is_finer: bool, site: Site, setup: SiteSetup
) -> FlowLimitState:
    """Return the limit state on the flow that is sampled or on the finer one.

    `frozen` is the method's model under the water of the critical time at mean values.
    """
    assert setup.flow is not None
    solution: Solution = setup.flow.solution(is_finer)
    is_steady = setup.slope.transient is None
    index = int(np.abs(solution.times - sources.hour).argmin())
    site = setup.with_water(
        site, solution.flowing_at(index, groundwater_of(setup.slope) if is_steady else None)
    )
    setup = replace(setup, is_filled=False)
    clock = None
    if isinstance(frozen, Planes):
        count = max(plane_count(site, setup), 2 * frozen.mechanisms * is_finer)
        inner: Any = Planes.of(site, setup, sources.critical.method, count)  # type: ignore[attr-defined]
    else:
        assert paths is not None
        usual = round(_SURFACES * setup.resolution.refinement)
        count = frozen.mechanisms if is_finer or is_steady or setup.resolution.surfaces else usual
        if isinstance(frozen, SurfaceSet):
            inner = _on_surfaces(frozen._solver, site, setup, take(paths, slice(count)))
        else:
            slices = frozen._origins.value.slices
            clock = _on_surfaces(slices._solver, site, setup, take(paths, slice(usual)))
            inner = (
                frozen._on_finer_mesh(_with_frozen_water(sources.critical, site), setup)
                if is_finer
                else frozen
            )
            setup = setup.with_notes(elements=inner._setup.value.settings["elements"])
    if clock is None:
        setup = inner._setup.value
    setup = setup.with_notes(flow=solution.settings())
    origins = Origins(solution, frozen, partial(_assembled, sources, frozen, paths, True))
    return FlowLimitState.of(site, HostData(setup), inner, clock, origins)


def flow_limit_state(sources: Sources, site: Site, setup: SiteSetup) -> SiteLimitState:
    """Return the limit state of failing at any time. Call it inside `as_setup`."""
    without_flow = replace(setup, flow=None)
    frozen: Any = sources.critical.limit_state(
        _with_frozen_water(sources.critical, site), without_flow
    )
    paths = None
    if not isinstance(frozen, Planes):
        by_slices = frozen if isinstance(frozen, SurfaceSet) else frozen._origins.value.slices
        paths = _ranked_paths(sources, by_slices, site, without_flow)
    setup = setup.with_notes(*frozen._setup.value.warnings)
    return _assembled(sources, frozen, paths, False, site, setup)
