"""The features that each estimator and study takes.

The lists stand together, apart from the code that they describe, so that a problem can be checked against
them without the wait for importing that code.
"""

from slopejax._capabilities import (
    ANY_SECTION,
    CHECKS,
    FEATURES,
    METHODS_OF_SLICES,
    OF_THE_DECISION,
    OF_THE_SURFACES,
    OTHER_METHODS,
    Capabilities,
    listed,
)
from slopejax.stability._method import FiniteElement

_OBSERVATIONS = listed("survived failed")
_WITHOUT_SURFACES = listed("transient random-permeability infinite infinite-slope")
"""A slope with any of these has no one set of surfaces under one water."""
_NEEDS_SAMPLING = dict.fromkeys(OF_THE_DECISION | CHECKS, "that needs sampling, so use auto")
_ONLY_IN_A_RUN = dict.fromkeys(CHECKS, "only `run` makes it, so remove this key here")
_CHANGE_THE_ESTIMATOR = dict.fromkeys(OF_THE_DECISION, "reliability.method")


def of_a_sampler(name: str) -> Capabilities:
    """Return the list of a sampler, which meets any limit state in any number of states."""
    return Capabilities(name, ANY_SECTION | _OBSERVATIONS | listed("scenario long-slope", *CHECKS))


def of_an_approximation(name: str) -> Capabilities:
    """Return the list of FORM, SORM or FOSM, which take any limit state, but only in one state."""
    takes = ANY_SECTION | listed("scenario")
    return Capabilities(name, takes, advice_for=_NEEDS_SAMPLING, key_for=_CHANGE_THE_ESTIMATOR)


def of_a_system_method(name: str) -> Capabilities:
    """Return the list of an estimator that chooses a few surfaces among those of a method of slices."""
    return Capabilities(
        name,
        ANY_SECTION.difference(OTHER_METHODS, _WITHOUT_SURFACES) | listed("scenario"),
        advice="it needs a method of slices, so use one, or else importance",
        advice_for=_NEEDS_SAMPLING | dict.fromkeys(_WITHOUT_SURFACES, "use importance"),
        key_for=_CHANGE_THE_ESTIMATOR,
    )


LI_LUMB = Capabilities(
    "li-lumb",
    listed(
        "spencer morgenstern-price circular circle polyline composite search-limit scenario",
        "least-depth",
        "water-table pressure-points seepage ru load line-load earthquake record tension-crack",
        "impenetrable saturated-weight model-factor volume-limit reference-line intrusion load-spread",
    ),
    advice="use form",
    advice_for=dict.fromkeys(
        [*METHODS_OF_SLICES, *OTHER_METHODS], "use morgenstern-price or spencer"
    )
    | {"measurement": "it works from the unconditioned covariances, so use form"}
    | _NEEDS_SAMPLING,
    key_for=_CHANGE_THE_ESTIMATOR,
)

LONG_SLOPE = Capabilities(
    "a long slope",
    listed(
        "long-slope bishop ordinary circular circle search-limit least-depth survived scenario pile",
        "water-table pressure-points seepage ru load line-load earthquake record tension-crack",
        "support impenetrable saturated-weight shansep past-stress custom-law custom-law-of-base",
        "above-water bedding suction undrained-envelope random-gradient measurement model-factor",
        "reference-line intrusion stage undrained-table load-spread unconsolidated-load",
    ),
    advice="remove one of them",
    advice_for=dict.fromkeys(
        [*METHODS_OF_SLICES, *OTHER_METHODS],
        "it balances moments on cylinders, so use bishop or ordinary",
    )
    | dict.fromkeys(OF_THE_SURFACES, "its cylinders need whole circles")
    | {"volume-limit": "they are volumes in the section, so use minimum_depth"}
    | {"failed": "a slide happens at one place, so analyse it without long_slope"},
    key_for=dict.fromkeys(("noncircular", "critical-slip-field"), "stability")
    | dict.fromkeys(("curved-envelope", "drawdown"), "long_slope"),
)

FRAGILITY = Capabilities(
    "fragility", of_a_sampler("fragility").takes.difference(CHECKS), advice_for=_ONLY_IN_A_RUN
)

SWEEP = Capabilities("sweep", frozenset(FEATURES).difference(CHECKS), advice_for=_ONLY_IN_A_RUN)

FINITE_ELEMENT_CHECK = Capabilities(
    "a check by finite elements",
    FiniteElement._kind.on_a_slope.takes - _WITHOUT_SURFACES
    | listed(*METHODS_OF_SLICES, *CHECKS) - {"uplift-van"},
    advice="remove one of them",
    advice_for=dict.fromkeys(OTHER_METHODS, "it checks a method of slices, so use one")
    | {
        "uplift-van": "it decides between circles and free shapes, so use a method that searches those"
    }
    | dict.fromkeys(
        ("circle", "polyline"), "it finds its own mechanism, so search for the surface"
    ),
)

SENSITIVITY = Capabilities(
    "sensitivity",
    ANY_SECTION | _OBSERVATIONS | listed("scenario"),
    advice="its maps are of one section, so remove this table for it",
    advice_for=_ONLY_IN_A_RUN,
)

REALISATIONS = Capabilities(
    "realisations",
    ANY_SECTION,
    advice="its samples are of one section in one state, and of equal weight, so remove this table",
    advice_for=_ONLY_IN_A_RUN,
)

DESIGN = Capabilities(
    "design",
    ANY_SECTION - listed("finite-element") - _WITHOUT_SURFACES | _OBSERVATIONS | listed("scenario"),
    advice="it sizes one section, so remove this table for it",
    advice_for={"finite-element": "use another stability method"}
    | dict.fromkeys(_WITHOUT_SURFACES, "use `sweep` over the value instead")
    | _ONLY_IN_A_RUN,
)

DESIGN_CODE = Capabilities(
    "a design code",
    ANY_SECTION - listed("footing settlement custom-law custom-law-of-base")
    | listed(*OF_THE_DECISION, *CHECKS),
    advice="it cannot tell which factor your law takes, so give design values instead",
    advice_for=dict.fromkeys(
        ("footing", "settlement"), "its factors are those for slopes, so give design values instead"
    ),
    key_for=dict.fromkeys(("footing", "settlement"), "design_code"),
)
