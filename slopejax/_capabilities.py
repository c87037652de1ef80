"""The features that a problem can have, and the lists of those that each method or study takes.

A problem lists its features, each with the key that asks for it. A stability method, a search, an
estimator or a study lists the features that it takes, and any other is refused by name. So a new feature
is refused everywhere until it is added to a list, and no method can ignore it in silence.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from slopejax._errors import InputError

OF_THE_GROUND = {
    "water-table": "a water table or piezometric lines",
    "reference-line": "reference lines of head",
    "intrusion": "an intrusion length",
    "rise-share": "a table that rises unevenly",
    "uplift-rule": "a loss of strength by uplift",
    "stage": "earlier stages",
    "unconsolidated-fill": "consolidation under a fill",
    "unconsolidated-load": "consolidation under a load",
    "load-spread": "loads that spread with depth",
    "pressure-points": "pore pressures at points",
    "seepage": "seepage",
    "transient": "rain or transient flow",
    "random-permeability": "a random permeability in a section",
    "infinite": "an infinite slope",
    "ru": "a pore-pressure ratio",
    "drawdown": "rapid drawdown",
    "load": "loads",
    "line-load": "line loads",
    "earthquake": "a seismic coefficient",
    "record": "an earthquake record",
    "tension-crack": "a tension crack",
    "support": "supports",
    "pile": "piles",
    "footing": "a footing",
    "settlement": "a limit on settlement",
    "impenetrable": "impenetrable soil",
    "saturated-weight": "a saturated unit weight",
    "shansep": "SHANSEP",
    "past-stress": "a map of past stress",
    "undrained-table": "a table of undrained strength",
    "shear-table": "a table of shear strength",
    "curved-envelope": "a curved envelope",
    "custom-law": "your own law of strength",
    "custom-law-of-base": "your own law that reads the slice's base",
    "above-water": "another strength above the water",
    "bedding": "bedding",
    "suction": "suction",
    "undrained-envelope": "an undrained envelope",
    "random-gradient": "a random gradient",
    "soil-correlation": "correlation between soils",
    "measurement": "measurements",
    "model-factor": "a model factor",
}
OF_THE_SURFACES = {
    "circular": "a search for circles",
    "noncircular": "a search for free shapes",
    "critical-slip-field": "a critical slip field",
    "arcs-and-bar-search": "a search for two arcs and a bar",
    "arcs-and-bar": "a given surface of two arcs and a bar",
    "circle": "a given circle",
    "polyline": "a given polyline",
    "composite": "composite circles",
    "search-limit": "limits on a search",
    "volume-limit": "limits on the volume",
    "least-depth": "a least depth",
}
METHODS_OF_SLICES = {
    "bishop": "Bishop's method",
    "ordinary": "the Ordinary method",
    "janbu": "Janbu's method",
    "uplift-van": "Van's method",
    "spencer": "Spencer's method",
    "morgenstern-price": "the Morgenstern–Price method",
    "critical-acceleration": "the critical acceleration",
    "custom-method": "your own method of slices",
}
OTHER_METHODS = {
    "upper-bound": "the upper bound",
    "finite-element": "finite elements",
    "infinite-slope": "the method of the infinite slope",
}
OF_THE_DECISION = {
    "survived": "states that were survived",
    "failed": "states that failed",
    "scenario": "scenarios",
    "long-slope": "a long slope",
}
CHECKS = {"finite-element-check": "a check by finite elements"}
FEATURES = (
    OF_THE_GROUND | OF_THE_SURFACES | METHODS_OF_SLICES | OTHER_METHODS | OF_THE_DECISION | CHECKS
)
"""The name of each feature, and the words for it in a message or in the manual."""

ANY_SECTION = frozenset(FEATURES.keys() - OF_THE_DECISION.keys() - CHECKS.keys())
"""Every feature of the ground, the surfaces and the stability method.

An estimator that works on a limit state takes them all. The stability method has already built each one
into that limit state, so the estimator cannot ignore any.
"""


class Feature(NamedTuple):
    """A feature that a problem has: its `name` in `FEATURES`, and the `key` that asks for it."""

    name: str
    key: str


@dataclass(frozen=True)
class Capabilities:
    """The features that a method, a search, an estimator or a study takes.

    Attributes:
        name: What a message calls it, such as "upper-bound".
        takes: The names of the features that it takes.
        advice: A clause that says what to do about any other feature.
        advice_for: Such a clause for particular features, by their names.
        key_for: The key that an error names for particular features, where the method is what should
            change. For the rest it names the feature's own key.
    """

    name: str
    takes: frozenset[str]
    advice: str = "remove it"
    advice_for: Mapping[str, str] = field(default_factory=dict)
    key_for: Mapping[str, str] = field(default_factory=dict)

    def require(self, features: Iterable[Feature]) -> None:
        """Raise an InputError for the first of the features that is not listed."""
        for name, key in features:
            if name not in self.takes:
                advice = self.advice_for.get(name, self.advice)
                reason = f"{self.name} does not take {FEATURES.get(name, name)}; {advice}"
                raise InputError(self.key_for.get(name, key), reason)


def listed(*names: str) -> frozenset[str]:
    """Return a list of features. Each argument holds one name, or several with spaces between them."""
    features = frozenset(" ".join(names).split())
    assert features <= FEATURES.keys(), features - FEATURES.keys()
    return features
