"""List the distinct ways in which a slope can fail.

The typical slides are the critical surface, the other valleys of F at mean values, the surface that
yields first in an earthquake, and any group of sampled failures that is far from all of those. Each gets
a zone (`_zones.py`), and a mechanism is all the slides of one zone. Its F comes from a search that is
confined to the zone, and its Pf from the failures that the run kept (`_chances.py`).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from string import ascii_uppercase
from typing import Any

import numpy as np

from slopejax._arrays import Array, take
from slopejax._errors import AnalysisError
from slopejax._progress import Stage, recording
from slopejax._result import Caution, Json
from slopejax.execution._compile import as_setup
from slopejax.reliability._estimate import ReliabilityResult, pf_text
from slopejax.site._slope import Slope, units_of
from slopejax.stability._analysis import searched_again
from slopejax.stability._method import Origin, StabilityResult
from slopejax.stability.slices._objective import SliceObjective
from slopejax.stability.slices._simplified import Bishop
from slopejax.studies.mechanisms._chances import KeptSlides
from slopejax.studies.mechanisms._zones import (
    LEAST_SHARE,
    MOST_ZONES,
    VOLUME,
    Zone,
    crumb_volume,
    distinct,
    lumped_volume,
    separate_failures,
    typical_failures,
    with_large_slides,
    zones_around,
)
from slopejax.surfaces._limits import Search, within_limits_of
from slopejax.surfaces._noncircular_search import NoncircularSearch
from slopejax.surfaces._surfaces import is_free_form
from slopejax.surfaces._valleys import circle_valleys, lowest_of_their_kind, places_of, users_places

_HIGHEST = 1.5
"""A valley is listed if its F is at most this many times the least."""
_NOTABLE_SHARE = 0.2
"""Small slides get a warning if they govern this share of the failures."""
_NOTABLY_LOWER = 0.995
"""A confined search has found a surface that the whole search missed if its F is below this share."""


@dataclass(frozen=True, kw_only=True)
class FailureMechanism:
    """One of the distinct ways in which a slope can fail: all the slides of a certain place and size.

    Attributes:
        name: A capital letter. "A" holds the critical surface, and the others follow in order of F.
        description: The slides that it holds, in words.
        limits: The keys of [stability] that confine a run to those slides.
        factor_of_safety: Their least F at mean values. It is None if the method takes no such limits.
        surface: The surface that has that F, like `StabilityResult.surface`, or None.
        volume: The volume above that surface, in m3 per m or ft3 per ft, or None.
        is_at_limit: Whether that surface is held by the `limits`. F then falls further toward another
            mechanism.
        pf: The probability that any of its slides fails, whether or not another mechanism fails too. It
            is None unless a method of slices was sampled and some samples failed, and if the run
            found all its slides too safe to sample.
        pf_interval: The 95% interval of `pf`, or None.
        share: The share of the sampled failures in which it has the least F, or None. The shares of all
            the mechanisms sum to 1, while their Pf may sum to more than the slope's.
        yield_acceleration: Under a record, the kh in g at which its least F is 1; otherwise None.
        displacement: Under a record, its displacement by Newmark's method in m or ft; otherwise None.
    """

    name: str
    description: str
    limits: Json = field(default_factory=dict)
    factor_of_safety: float | None = None
    surface: Json | None = None
    volume: float | None = None
    is_at_limit: bool = False
    pf: float | None = None
    pf_interval: tuple[float, float] | None = None
    share: float | None = None
    yield_acceleration: float | None = None
    displacement: float | None = None
    _stability: StabilityResult | None = field(default=None, repr=False, compare=False)
    _zone: Zone = field(default_factory=Zone, repr=False, compare=False)

    def _entries(self) -> Json:
        return {key: value for key, value in vars(self).items() if not key.startswith("_")}


def mechanism_row(mechanism: FailureMechanism, slope: Slope) -> tuple[str, str]:
    """Return a mechanism's label and text for a summary."""
    units = units_of(slope)
    parts = []
    if (surface := mechanism.surface) is not None:
        parts.append(f"moves {'left' if surface['exit'][0] < surface['entry'][0] else 'right'}")
        parts.append(
            f"F {mechanism.factor_of_safety:.3f}{' at its limit' * mechanism.is_at_limit}, from "
            f"x = {surface['exit'][0]:.2f} to {surface['entry'][0]:.2f}, "
            f"{mechanism.volume:.4g} {units.volume}"
        )
    if mechanism.displacement is not None:
        parts.append(f"displacement {mechanism.displacement:.3g} {units.length}")
    if mechanism.pf is not None and mechanism.pf_interval is not None:
        parts.append(f"Pf {pf_text(mechanism.pf, mechanism.pf_interval)}")
    if mechanism.share is not None:
        parts.append(f"governs {mechanism.share:.0%} of the failures")
    return f"Mechanism {mechanism.name}", f"{mechanism.description}: {'; '.join(parts)}"


def mechanism_table(mechanisms: Sequence[FailureMechanism]) -> dict[str, list[Any]]:
    """Return a row for each mechanism, with its surface's ends and its interval in columns of their own."""

    def column(name: str) -> list[Any]:
        return [getattr(mechanism, name) for mechanism in mechanisms]

    names = "name", "description", "factor_of_safety", "is_at_limit", "volume"
    table = {name: column(name) for name in names}
    for end in "exit", "entry":
        table[f"{end}_x"] = [surface and surface[end][0] for surface in column("surface")]
    table["pf"] = column("pf")
    for side, name in enumerate(("pf_low", "pf_high")):
        table[name] = [interval and interval[side] for interval in column("pf_interval")]
    return table | {name: column(name) for name in ("share", "yield_acceleration", "displacement")}


def _place_of(surface: Json) -> Array:
    return np.array([surface["exit"][0], surface["entry"][0], surface["volume"]])


def _critical_place(stability: StabilityResult, origin: Origin) -> Array:
    """Return the critical surface's place. A search limits its entry as if there were no crack."""
    if origin.path is None:
        return _place_of(stability.surface)
    return users_places(places_of(origin.path, [stability.surface["volume"]]), origin.setup.frame)[
        0
    ]


def _valleys(stability: StabilityResult, origin: Origin, search: Search) -> Array:
    """Return the places of the other valleys of F at mean values, the lowest first."""
    method: Any = origin.method if origin.method._kind.uses_slices else Bishop()
    objective = SliceObjective(method, origin.site, origin.setup)
    frame = origin.setup.frame
    critical = _critical_place(stability, origin)
    local = np.append(frame.x(critical[:VOLUME]), critical[VOLUME])
    places, factors = circle_valleys(search, objective, local, _HIGHEST)
    if origin.rivals is not None:
        of_rivals, sizes = objective.scores(origin.rivals)
        is_low = of_rivals <= _HIGHEST * stability.factor_of_safety
        places = np.vstack([places, places_of(origin.rivals, sizes.volume)[is_low]])
        factors = np.append(factors, of_rivals[is_low])
        places = take(places, lowest_of_their_kind(places, factors))
    return users_places(places, frame)


def _leading_places(stability: StabilityResult, origin: Origin) -> Array:
    """Return the places of the critical surface, and of any surface that yields first under a record."""
    places = [_critical_place(stability, origin)]
    if (at_yield := stability.details.get("yield_surface")) is not None:
        places.append(_place_of(at_yield))
    return np.array(places)


def _zones(
    stability: StabilityResult, search: Search, valleys: Array, slides: KeptSlides | None
) -> list[Zone]:
    """Return the zone of each mechanism."""
    origin = stability._origin
    assert origin is not None
    height = origin.site.section.height
    places = np.vstack([_leading_places(stability, origin), valleys])
    if slides is not None and len(slides.governing[0]):
        for further in separate_failures, typical_failures:
            places = np.vstack([places, *further(places, *slides.governing)])
    lumped = lumped_volume(places, stability.slope, height)
    typical = places[distinct(places, lumped)[:MOST_ZONES]]
    zones = zones_around(typical, lumped)
    return with_large_slides(zones, typical, height, search) if _can_be_confined(origin) else zones


def _can_be_confined(origin: Origin) -> bool:
    return "volume-limit" in origin.method._kind.on_a_slope.takes


def _least_in(zone: Zone, stability: StabilityResult, search: Search) -> StabilityResult | None:
    """Return the analysis of a zone at mean values, or None if it cannot have one."""
    origin = stability._origin
    assert origin is not None
    if zone.holds(_leading_places(stability, origin)).all():
        return stability
    if not _can_be_confined(origin):
        return None
    try:
        return searched_again(stability, zone.confining(search, stability.slope))
    except AnalysisError:  # No mass in the zone can slide at mean values.
        return None


def _with_stability(mechanism: FailureMechanism, result: StabilityResult) -> FailureMechanism:
    """Return the mechanism with the figures of its analysis at mean values."""
    touched = {
        warning["key"].removeprefix("stability.")
        for warning in result.warning_details
        if warning["code"] == "surface-at-search-limit"
    }
    return replace(
        mechanism,
        factor_of_safety=result.factor_of_safety,
        surface=result.surface,
        volume=result.surface["volume"],
        is_at_limit=bool(touched & mechanism.limits.keys()),
        yield_acceleration=result.details.get("yield_acceleration"),
        displacement=result.details.get("displacement"),
        _stability=result,
    )


def _with_pf(
    mechanism: FailureMechanism, zone: Zone, slides: KeptSlides | None
) -> FailureMechanism:
    """Return the mechanism with its Pf, if the run sampled any of its surfaces."""
    if (
        slides is None
        or slides.surfaces is None
        or not (is_in := zone.holds(slides.surfaces)).any()
    ):
        return mechanism
    pf, interval = slides.pf_of(slides.fail_on(is_in))
    return replace(mechanism, pf=pf, pf_interval=interval)


def _by_zone(
    stability: StabilityResult, search: Search, slides: KeptSlides | None
) -> dict[Zone, FailureMechanism]:
    """Return the mechanism of each zone, so far without its name and its Pf.

    A supposed valley is none if the least F of its zone lies on the zone's edge. Unless it governs
    failures, it is dropped, and the zones are drawn again.
    """
    origin = stability._origin
    assert origin is not None
    slope = stability.slope

    @cache
    def mechanism_of(zone: Zone) -> FailureMechanism:
        share = (
            None if slides is None else float(slides.governing[1] @ zone.holds(slides.governing[0]))
        )
        mechanism = FailureMechanism(
            name="",
            description=zone.description(slope),
            limits=zone.limits(search, slope),
            share=share,
            _zone=zone,
        )
        result = _least_in(zone, stability, search)
        return mechanism if result is None else _with_stability(mechanism, result)

    valleys = _valleys(stability, origin, search) if _can_be_confined(origin) else np.empty((0, 3))
    leading = _leading_places(stability, origin)
    while True:
        mechanisms = {
            zone: mechanism_of(zone) for zone in _zones(stability, search, valleys, slides)
        }
        is_false = np.zeros(len(valleys), bool)
        for zone, mechanism in mechanisms.items():
            matters = (mechanism.share or 0) >= LEAST_SHARE or zone.holds(leading).any()
            if not matters and (mechanism.is_at_limit or mechanism.surface is None):
                is_false |= zone.holds(valleys)
        if not is_false.any():
            return {
                zone: found for zone, found in mechanisms.items() if found.surface or found.share
            }
        valleys = valleys[~is_false]


def _only_mechanism(
    stability: StabilityResult, reliability: ReliabilityResult | None, description: str
) -> FailureMechanism:
    """Return the mechanism of a slope that has no other. Its Pf is the slope's."""
    mechanism = _with_stability(FailureMechanism(name="A", description=description), stability)
    if reliability is None:
        return mechanism
    interval = getattr(reliability, "pf_interval", None)
    return replace(mechanism, pf=reliability.pf, pf_interval=interval, share=1.0)


@as_setup
def find_mechanisms(
    stability: StabilityResult, reliability: ReliabilityResult | None
) -> tuple[FailureMechanism, ...]:
    """Return the mechanisms of a slope, given its result at mean values and any result of its Pf."""
    origin = stability._origin
    slope = stability.slope
    if slope.footing is not None:
        return (_only_mechanism(stability, reliability, "the collapse of the footing"),)
    if slope.infinite is not None:
        return (_only_mechanism(stability, reliability, "a slide on a plane along the ground"),)
    if origin is None or not isinstance(origin.surfaces, Search | None):
        return (_only_mechanism(stability, reliability, "the given surface"),)
    search = origin.surfaces or origin.method._kind.search()
    if is_free_form(search):  # A slip field takes no limits on the volume.
        search = within_limits_of(search, NoncircularSearch)
    slides = KeptSlides.of(reliability)
    with Stage("Analysing each mechanism"), recording(None):
        by_zone = _by_zone(stability, search, slides)
        if len(by_zone) == 1:
            of_the_section = None if slides is None else reliability
            return (_only_mechanism(stability, of_the_section, Zone().description(slope)),)
        critical = _critical_place(stability, origin)

        def order(zone: Zone) -> tuple[bool, float]:
            return not zone.holds(critical), by_zone[zone].factor_of_safety or np.inf

        return tuple(
            replace(_with_pf(by_zone[zone], zone, slides), name=name)
            for name, zone in zip(ascii_uppercase, sorted(by_zone, key=order), strict=False)
        )


def mechanism_warnings(
    mechanisms: Sequence[FailureMechanism],
    stability: StabilityResult,
    reliability: ReliabilityResult | None,
) -> Iterator[str]:
    """Warn of a mechanism whose F the main search missed, and of a Pf that is much due to small slides."""
    origin = stability._origin
    if (
        origin is None
        or not isinstance(origin.surfaces, Search | None)
        or stability.slope.footing
        or stability.slope.infinite
    ):
        return
    for mechanism in mechanisms:
        factor = mechanism.factor_of_safety
        if factor is not None and factor < _NOTABLY_LOWER * stability.factor_of_safety:
            yield Caution(
                "lower-mechanism",
                f"A search that was confined to mechanism {mechanism.name} found F = {factor:.3f}, "
                f"below the {stability.factor_of_safety:.3f} of the whole search. Take the lower F. Pf "
                "may be too low.",
                key="stability",
                remedy=f"the search missed the least F, so confine a run to mechanism {mechanism.name}",
                factor_of_safety=factor,
            )
    search = origin.surfaces or origin.method._kind.search()
    slides = KeptSlides.of(reliability)
    if slides is None or search.minimum_volume or search.minimum_depth:
        return
    small = crumb_volume(stability.slope, origin.site.section.height)
    places, weights = slides.governing
    if (share := float(weights @ (places[:, VOLUME] < small))) >= _NOTABLE_SHARE:
        yield Caution(
            "small-slides-govern",
            f"Slides under {small:g} {units_of(stability.slope).volume} govern {share:.0%} of the "
            "failures, and Pf counts them in full. If they do not matter, set stability.minimum_volume.",
            key="stability.minimum_volume",
            volume=small,
            share=share,
        )
