"""Newmark's displacement of a slope at mean values, and what Pf means for a slope with a record.

A record is an earthquake's history of acceleration. The sliding mass is taken as a rigid block,
which starts to move when the record exceeds the yield acceleration that `_yield` finds.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from slopejax._result import Caution, Json, prefixed
from slopejax.fields._distributions import Distribution, is_random
from slopejax.physics._sliding_block import displacement
from slopejax.site._actions import Seismic
from slopejax.site._shaking import GRAVITY, applied_kh, kh_at_mean_scale, scaled_record
from slopejax.site._slope import Slope, units_of
from slopejax.stability._method import StabilityResult, surface_text
from slopejax.stability._yield import yield_of


def recorded(slope: Slope) -> Seismic | None:
    """Return the slope's earthquake if it has a record, and otherwise None."""
    seismic = getattr(slope, "seismic", None)
    return seismic if seismic is not None and seismic.record is not None else None


def pseudo_static(slope: Slope, kh: float | Distribution) -> Slope:
    """Return the slope with a steady kh in the place of its record."""
    assert slope.seismic is not None
    return replace(slope, seismic=Seismic(kh, slope.seismic.kv))


def meaning_of_failure(slope: Slope) -> str:
    """Return a phrase that says what counts as failure, for a slope with a record."""
    assert slope.seismic is not None
    if (limit := slope.seismic.displacement_limit) is None:
        return "F < 1 without the earthquake, as no seismic.displacement_limit is given"
    return f"a displacement above {limit:g} {units_of(slope).length} under the record"


def notes_on_pf(slope: Slope) -> tuple[str, ...]:
    """Return the warnings that every estimate of Pf carries if the slope has a record.

    They say what Pf is the probability of, and whether it is higher with the record reversed.
    """
    if (seismic := recorded(slope)) is None:
        return ()
    text = f"Pf is the probability of {meaning_of_failure(slope)}."
    if seismic.displacement_limit is None:
        return (Caution("meaning-of-pf", text, key="seismic.displacement_limit"),)
    kh = applied_kh(seismic, slope.units)
    kh_text = f"{kh.mean:.4g}" + (
        " on average, where seismic.kh stands for the scale" if is_random(kh) else ""
    )
    meaning = Caution(
        "meaning-of-pf",
        f"{text} That is F < 1 under kh = {kh_text}; every sampled F is under that kh.",
        key="seismic.displacement_limit",
        displacement_limit=seismic.displacement_limit,
        kh=kh.mean,
    )
    forward_kh, reversed_kh = (kh_at_mean_scale(seismic, slope.units, sign) for sign in (1, -1))
    worse = Caution(
        "reversed-record-worse",
        f"Pf is higher with the record reversed: at the mean scale, that kh is then {reversed_kh:.4g} "
        f"in the place of {forward_kh:.4g}. Run it reversed too.",
        key="seismic.record",
        kh=forward_kh,
        kh_reversed=reversed_kh,
    )
    return (meaning, worse) if reversed_kh > forward_kh else (meaning,)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class NewmarkResult(StabilityResult):
    """A result under a record. F, its surface and the slices are those without the earthquake."""

    _figure: ClassVar[str] = "_displacement.plot_shaken"

    @property
    def displacement(self) -> float:
        """Newmark's displacement in m or ft. It is infinite if the slope fails without the earthquake."""
        return self.details["displacement"]

    def summary(self) -> list[tuple[str, str]]:
        details = self.details
        unit = units_of(self.slope).length
        if details["fails_statically"]:
            text = "unbounded: the slope fails without the earthquake"
            return [*super().summary(), ("Displacement", text)]
        peak = f"the record's peak is {details['peak_acceleration']:.3f}"
        if (surface := details["yield_surface"]) is None:
            rows = [("Yield acceleration (g)", f"not reached; {peak}")]
        else:
            rows = [
                ("Yield acceleration (g)", f"{details['yield_acceleration']:.3f}; {peak}"),
                ("Yield surface", surface_text(surface, self.slope)),
            ]
        text = (
            f"{self.displacement:.3g} {unit} at mean values; "
            f"{details['displacement_reversed']:.3g} {unit} with the record reversed"
        )
        return [*super().summary(), *rows, ("Displacement", text)]


def _displacement_warnings(seismic: Seismic, details: Json, unit: str) -> Iterator[str]:
    """Yield a warning if the displacement is unbounded, or passes its limit only with the record
    reversed.
    """
    if details["fails_statically"]:
        text = "The slope fails without the earthquake, so its displacement has no bound."
        yield Caution("static-failure", text)
    limit = seismic.displacement_limit
    if_reversed = details["displacement_reversed"]
    if limit is not None and details["displacement"] <= limit < if_reversed:
        yield Caution(
            "reversed-record-worse",
            f"With the record reversed the displacement, {if_reversed:.3g} {unit}, passes the limit.",
            key="seismic.record",
            displacement_reversed=if_reversed,
        )


def shaken_result(slope: Slope, analyse: Callable[[Slope], StabilityResult]) -> NewmarkResult:
    """Analyse a slope with a record: find its static F, its yield acceleration and its displacement.

    `analyse` must return the least F of a slope that has no record.
    """
    assert slope.seismic is not None
    seismic = slope.seismic
    record = scaled_record(slope.seismic)
    static = analyse(pseudo_static(slope, 0.0))
    peak = float(np.abs(record[:, 1]).max())
    at_yield = yield_of(lambda kh: analyse(pseudo_static(slope, kh)), static, peak)
    forward, reverse = (
        GRAVITY[slope.units] * displacement(record * [1, sign], at_yield.acceleration)
        for sign in (1, -1)
    )
    details = {
        "displacement": forward,
        "displacement_reversed": reverse,
        "fails_statically": math.isinf(forward),
        "yield_acceleration": at_yield.acceleration if at_yield.surface else math.nan,
        "yield_surface": at_yield.surface,
        "peak_acceleration": peak,
    }
    if seismic.displacement_limit is not None:
        details["displacement_limit"] = seismic.displacement_limit
        details["limit_acceleration"] = applied_kh(seismic, slope.units).mean
    warnings = (
        *static.warnings,
        *(
            prefixed("At the yield acceleration", warning)
            for warning in at_yield.warnings
            if warning not in static.warnings
        ),
        *_displacement_warnings(seismic, details, units_of(slope).length),
    )
    changes: Json = {"slope": slope, "details": static.details | details, "warnings": warnings}
    return NewmarkResult(**vars(static) | changes)
