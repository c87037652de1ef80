"""The probability that an aquifer lifts its cover anywhere. It is a limit state of its own, beside F."""

from dataclasses import replace

from slopejax._progress import Stage, recording
from slopejax._result import Json
from slopejax.execution._compile import as_setup
from slopejax.reliability.sampling._subset import subset_simulation
from slopejax.site._build import build_site
from slopejax.site._flow_checks import has_random_flow
from slopejax.site._site import Site
from slopejax.stability._method import StabilityResult
from slopejax.stability._uplift import UpliftLimitState

_SAMPLES = 4000
"""The samples in each level of subset simulation. They give a probability of 1e-4 within about 15%."""
_LEVELS = 9
"""The most levels. A probability that they do not reach is below about 1e-8, and is reported as such."""
_WATER_KEYS = "water.", "piezometric_rise", "saturated_unit_weight"


def _can_vary(site: Site) -> bool:
    """Return whether any unit weight or any of the water is random."""
    has_random_water = any(part in key for key in site.actions.fields() for part in _WATER_KEYS)
    return has_random_water or bool(site.random_weights())


def _probability(stability: StabilityResult, seed: int) -> Json:
    """Return the JSON keys of the probability of uplift, or none if that is of no concern."""
    assert stability._origin is not None
    setup = stability._origin.setup
    at_mean = stability.details.get("uplift")
    site = setup.random_site or as_setup(build_site)(stability.slope, setup.resolution)[0]
    if not _can_vary(site):
        if at_mean is None:
            return {}
        certain = float(at_mean["factor"] < 1)
        return {"probability": certain, "probability_interval": [certain] * 2}
    if (model := as_setup(UpliftLimitState.of)(site, setup)) is None:
        return {}
    with Stage("Sampling uplift"), recording(None):
        result = subset_simulation(model, _SAMPLES, seed=seed, max_levels=_LEVELS, subsample=0)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    if at_mean is None and not result.pf > 0:
        return {}
    return {"probability": result.pf, "probability_interval": list(result.pf_interval)}


def with_uplift_probability(stability: StabilityResult, seed: int) -> StabilityResult:
    """Return a random slope's result at mean values, with the probability of uplift among its details.

    That is the probability that the factor against uplift is below 1 on any vertical. It is not updated
    for states that the slope has survived, and is not found for a flow that is transient or random.
    """
    if stability._origin is None or stability._origin.site.section.soil_water is None:
        return stability
    slope = stability.slope
    if slope.infinite or slope.transient or has_random_flow(slope):
        return stability
    if not (entries := _probability(stability, seed)):
        return stability
    at_mean = stability.details.get("uplift", {"factor": None, "point": None, "lifted": []})
    return replace(stability, details=stability.details | {"uplift": at_mean | entries})
