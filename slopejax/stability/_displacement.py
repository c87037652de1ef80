"""Newmark's displacement of a slope at mean values, and what Pf means beside a record."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from slopejax._result import Json
from slopejax.fields._distributions import Distribution, is_random
from slopejax.physics._sliding_block import displacement
from slopejax.site._actions import Seismic
from slopejax.site._shaking import GRAVITY, applied_kh, kh_at_mean_scale, scaled_record
from slopejax.site._slope import Slope, units_of
from slopejax.stability._method import StabilityResult, surface_text
from slopejax.stability._yield import yield_of


def recorded(slope: Slope) -> Seismic | None:
    """The slope's earthquake, if that has a record."""
    seismic = getattr(slope, "seismic", None)
    return seismic if seismic is not None and seismic.record is not None else None


def pseudo_static(slope: Slope, kh: float | Distribution) -> Slope:
    """The slope under a steady kh in the place of its record."""
    assert slope.seismic is not None
    return replace(slope, seismic=Seismic(kh, slope.seismic.kv))


def meaning_of_failure(slope: Slope) -> str:
    """For a slope with a record."""
    assert slope.seismic is not None
    if (limit := slope.seismic.displacement_limit) is None:
        return "F < 1 without the earthquake, as no seismic.displacement_limit is given"
    return f"a displacement above {limit:g} {units_of(slope).length} under the record"


def notes_on_pf(slope: Slope) -> tuple[str, ...]:
    """What every estimate should say of a slope with a record."""
    if (seismic := recorded(slope)) is None:
        return ()
    note = f"Pf is the probability of {meaning_of_failure(slope)}."
    if seismic.displacement_limit is None:
        return (note,)
    kh = applied_kh(seismic, slope.units)
    size = f"{kh.mean:.4g}" + (
        " on average, where seismic.kh stands for the scale" if is_random(kh) else ""
    )
    note += f" That is F < 1 under kh = {size}; every sampled F is under that kh."
    given, reverse = (kh_at_mean_scale(seismic, slope.units, sign) for sign in (1, -1))
    worse = (
        f"Pf is higher with the record reversed: at the mean scale, that kh is then {reverse:.4g} "
        f"in the place of {given:.4g}. Run it reversed too."
    )
    return (note, worse) if reverse > given else (note,)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ShakenResult(StabilityResult):
    """A result under a record. F, its surface and the slices are those without the earthquake."""

    _figure: ClassVar[str] = "_displacement.plot_shaken"

    @property
    def displacement(self) -> float:
        """In m or ft. It is infinite if the slope fails without the earthquake."""
        return self.details["displacement"]

    def summary(self) -> list[tuple[str, str]]:
        found = self.details
        unit = units_of(self.slope).length
        if found["fails_statically"]:
            text = "unbounded: the slope fails without the earthquake"
            return [*super().summary(), ("Displacement", text)]
        peak = f"the record's peak is {found['peak_acceleration']:.3f}"
        if (surface := found["yield_surface"]) is None:
            rows = [("Yield acceleration (g)", f"not reached; {peak}")]
        else:
            rows = [
                ("Yield acceleration (g)", f"{found['yield_acceleration']:.3f}; {peak}"),
                ("Yield surface", surface_text(surface, self.slope)),
            ]
        text = (
            f"{self.displacement:.3g} {unit} at mean values; "
            f"{found['displacement_reversed']:.3g} {unit} with the record reversed"
        )
        return [*super().summary(), *rows, ("Displacement", text)]


def _cautions(seismic: Seismic, found: Json, unit: str) -> Iterator[str]:
    if found["fails_statically"]:
        yield "The slope fails without the earthquake, so its displacement has no bound."
    limit = seismic.displacement_limit
    reverse = found["displacement_reversed"]
    if limit is not None and found["displacement"] <= limit < reverse:
        yield f"With the record reversed the displacement, {reverse:.3g} {unit}, passes the limit."


def shaken_result(slope: Slope, analyse: Callable[[Slope], StabilityResult]) -> ShakenResult:
    """`analyse` gives the least F of a slope that has no record."""
    assert slope.seismic is not None
    seismic = slope.seismic
    record = scaled_record(slope.seismic)
    static = analyse(pseudo_static(slope, 0.0))
    peak = float(np.abs(record[:, 1]).max())
    limit = yield_of(lambda kh: analyse(pseudo_static(slope, kh)), static, peak)
    given, reverse = (
        GRAVITY[slope.units] * displacement(record * [1, sign], limit.acceleration)
        for sign in (1, -1)
    )
    found = {
        "displacement": given,
        "displacement_reversed": reverse,
        "fails_statically": math.isinf(given),
        "yield_acceleration": limit.acceleration if limit.surface else math.nan,
        "yield_surface": limit.surface,
        "peak_acceleration": peak,
    }
    if seismic.displacement_limit is not None:
        found["displacement_limit"] = seismic.displacement_limit
        found["limit_acceleration"] = applied_kh(seismic, slope.units).mean
    notes = (
        *static.warnings,
        *(f"At the yield acceleration: {t}" for t in limit.warnings if t not in static.warnings),
        *_cautions(seismic, found, units_of(slope).length),
    )
    own: Json = {"slope": slope, "details": static.details | found, "warnings": notes}
    return ShakenResult(**vars(static) | own)
