"""State what a calculation assumes of rain, of transient flow and of a random permeability."""

from collections.abc import Iterator

from slopejax.physics._retention import EXPONENTIAL, NEAR_SATURATION
from slopejax.site._flow_checks import has_random_flow
from slopejax.site._slope import Slope

_BASES = {
    "fixed": "keeps its first pressure",
    "sealed": "is sealed",
    "free": "drains freely under gravity",
}


def has_history(slope: Slope) -> bool:
    """Return whether a slope's water is followed through time."""
    return slope.transient is not None and bool(slope.transient.times)


def flow_sentences(slope: Slope) -> Iterator[str]:
    """Yield the sentences about a slope's flow, and about the water of an infinite slope."""
    if (transient := slope.transient) is None:
        if slope.water is not None and slope.water.boundaries:
            yield "In steady seepage only the ratios of the permeabilities matter, whatever their unit."
        if has_random_flow(slope):
            yield (
                "Each realisation's own seepage is solved on a coarser mesh. Its change from the seepage "
                "at mean values on that mesh is added to the pressures."
            )
        if slope.infinite is not None and slope.water is not None:
            yield (
                "Water flows along the slope. The pressure head is the depth below the table, along the "
                "normal, times the cosine of the slope's angle. The table never rises above the ground."
            )
        return
    yield (
        "Pore pressure follows Richards' equation in rigid soil, with the air at atmospheric pressure. The "
        "soil's weight does not change as it wets, and wetting and drying follow one curve."
    )
    models = {soil.retention.model for soil in slope.soils if soil.retention is not None}
    if EXPONENTIAL in models:
        yield "By the exponential law, Se and the share of the permeability are both exp(α ψ)."
    if models - {EXPONENTIAL}:
        yield (
            "By van Genuchten's law, Se = (1 + |α ψ|^n)^(1/n − 1), with Mualem's permeability. Both are "
            f"straight lines between α ψ = −{NEAR_SATURATION:g} and saturation."
        )
    if slope.infinite is not None:
        later = f" After the start the base {_BASES[transient.base]}." * bool(transient.times)
        yield f"The flow is along the normal, and starts steady with the table's pressure at the base.{later}"
    else:
        rest = "ends and the base are" if transient._has_rain else "outline is"
        yield (
            "The flow starts steady. Water stands on the ground up to a boundary's head, and may seep out "
            f"above it. Away from the boundaries the {rest} sealed."
        )
    if transient._has_rain:
        yield (
            "Rain falls vertically, and enters until the surface ponds. The rest runs off at once, and "
            "enters nowhere else. Nothing evaporates."
        )
    if transient.times:
        yield (
            "F is the least at the times that were checked. The surfaces, slices and mechanisms are those of "
            "that critical time. The slope's strength does not change after F falls below 1."
        )
