"""The base class of stability methods, the features that each family takes, and their result.

`UpperBound` and `FiniteElement` are declared here, so that naming one does not import its solver.
The methods of slices are in `slices/`.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import equinox as eqx

from slopejax._arrays import Array
from slopejax._capabilities import FEATURES, OF_THE_SURFACES, Capabilities, listed
from slopejax._errors import InputError, check_number
from slopejax._result import Json, Result
from slopejax._tables import Columns, Tabular, columns_of
from slopejax.fields._distributions import as_distribution
from slopejax.site._build import SiteSetup
from slopejax.site._site import Site
from slopejax.site._slope import Slope, soil_name, units_of
from slopejax.stability._history_rows import history_rows
from slopejax.surfaces._arcs_and_bar import ArcsAndBarSearch
from slopejax.surfaces._circular_search import CircularSearch
from slopejax.surfaces._limits import Search
from slopejax.surfaces._paths import Path
from slopejax.surfaces._surfaces import Surfaces


class MethodKind(NamedTuple):
    """What the rest of the program may know about a family of stability methods.

    Attributes:
        module: The module of `slopejax.stability` whose `analyse(method, site, setup, surfaces)` finds
            F at mean values, and with it the means to build a limit state. It is imported when first
            needed, since sparse solvers and optimisers take long to import. Any `refuse_site(site,
            setup)` in it raises an InputError for what no list of features can express.
        on_a_slope: The features that the family takes on a slope.
        under_a_footing: The features that it takes if the problem has a footing.
        uses_slices: Whether it is a method of slices. Those answer within seconds.
        is_costly: Whether a second sampling run could take an hour, so that none is made unasked.
        search: The class of the search that it makes if none is named.
    """

    module: str
    on_a_slope: Capabilities
    under_a_footing: Capabilities
    uses_slices: bool = False
    is_costly: bool = False
    search: type[Search] = CircularSearch


class StabilityMethod(eqx.Module):
    """A way to analyse stability: slices, limit analysis or finite elements. Results give its `name`."""

    name: ClassVar[str]
    _kind: ClassVar[MethodKind]


def surfaces_for(method: StabilityMethod, surfaces: Surfaces | None) -> Surfaces:
    """Return the surfaces, or the method's usual search if there are none."""
    return surfaces or method._kind.search()


_ON_ANY_SLICES = listed(
    "water-table pressure-points seepage ru load line-load earthquake record",
    "tension-crack support impenetrable saturated-weight shansep past-stress curved-envelope",
    "custom-law custom-law-of-base above-water bedding suction undrained-envelope",
    "random-gradient measurement model-factor",
    "reference-line intrusion rise-share uplift-rule stage unconsolidated-fill unconsolidated-load",
    "load-spread undrained-table shear-table soil-correlation",
    "arcs-and-bar search-limit least-depth volume-limit pile transient random-permeability",
)
_BY_SLICES = Capabilities(
    "a method of slices",
    _ON_ANY_SLICES
    | listed("drawdown circular noncircular critical-slip-field circle polyline composite"),
    advice_for={
        "footing": "use upper-bound or finite-element",
        "infinite": "use the method infinite-slope",
        "arcs-and-bar-search": "that is the search of uplift-van, so use that method",
    },
    key_for={"footing": "stability.method"},
)
SLICES = MethodKind("_limit_equilibrium", _BY_SLICES, _BY_SLICES, uses_slices=True)

_BY_VAN = Capabilities(
    "uplift-van",
    _ON_ANY_SLICES | listed("arcs-and-bar-search"),
    advice="use another method of slices",
    advice_for=dict.fromkeys(
        OF_THE_SURFACES, "it needs two arcs and a bar, so give arcs_and_bar, or leave it to search"
    )
    | {"footing": "use upper-bound or finite-element"},
    key_for={"footing": "stability.method"},
)
UPLIFT_VAN = MethodKind(
    "_limit_equilibrium", _BY_VAN, _BY_VAN, uses_slices=True, search=ArcsAndBarSearch
)

_IN_ANY_CONTINUUM = listed(
    "water-table pressure-points seepage ru saturated-weight custom-law",
    "random-gradient measurement model-factor reference-line intrusion soil-correlation",
)
_SEARCHES = "circular", "noncircular", "critical-slip-field"
_UNDER_A_FOOTING = {
    "record": "a footing has no sliding block, so remove one of them",
    **dict.fromkeys(OF_THE_SURFACES, "no surfaces are tried under a footing, so remove this"),
}
_UPPER_BOUND = MethodKind(
    "limit_analysis._upper_bound",
    Capabilities(
        "upper-bound",
        _IN_ANY_CONTINUUM
        | listed("load line-load earthquake record circular search-limit least-depth volume-limit"),
        advice="use a method of slices",
        advice_for=dict.fromkeys(
            OF_THE_SURFACES,
            "it builds its own mechanism, and takes only the limits of a search",
        ),
        key_for=dict.fromkeys(_SEARCHES, "stability"),
    ),
    Capabilities(
        "upper-bound under a footing",
        _IN_ANY_CONTINUUM | listed("footing"),
        advice_for=_UNDER_A_FOOTING
        | dict.fromkeys(("settlement", "load", "line-load", "earthquake"), "use finite-element"),
        key_for=dict.fromkeys(_SEARCHES, "stability"),
    ),
)

_IN_FINITE_ELEMENTS = _IN_ANY_CONTINUUM | listed(
    "load line-load earthquake impenetrable shansep above-water suction undrained-envelope",
    "undrained-table",
)
_FINITE_ELEMENTS = MethodKind(
    "finite_elements._analysis",
    Capabilities(
        "finite-element",
        _IN_FINITE_ELEMENTS
        | listed(
            *_SEARCHES,
            "composite least-depth support tension-crack curved-envelope",
            "transient random-permeability",
        ),
        advice="use a method of slices",
        advice_for={
            "record": "it has no sliding block, so give kh, or use a method of slices",
            **dict.fromkeys(
                ("circle", "polyline", "arcs-and-bar"), "it finds its own mechanism, so remove this"
            ),
            "search-limit": "it finds its own mechanism, so remove this; minimum_depth keeps "
            "the skin from sliding",
            "pile": "soil flows between them, which plane strain cannot show, so use a method of "
            "slices",
        },
    ),
    Capabilities(
        "finite-element under a footing",
        _IN_FINITE_ELEMENTS | listed("footing settlement"),
        advice_for=_UNDER_A_FOOTING,
        key_for=dict.fromkeys(_SEARCHES, "stability"),
    ),
    is_costly=True,
)


_ON_PLANES = Capabilities(
    "infinite-slope",
    listed(
        "infinite transient water-table ru earthquake impenetrable saturated-weight shansep",
        "undrained-table shear-table curved-envelope custom-law custom-law-of-base above-water",
        "suction random-gradient soil-correlation model-factor",
    ),
    advice="remove it, or give a section in place of geometry.infinite",
    advice_for=dict.fromkeys(
        OF_THE_SURFACES, "every plane along the ground is tried, so remove this"
    ),
    key_for=dict.fromkeys(_SEARCHES, "stability"),
)
_INFINITE_SLOPE = MethodKind("_infinite_slope", _ON_PLANES, _ON_PLANES)

WITH_A_FLOW = Capabilities(
    "a flow that is transient or random",
    frozenset(FEATURES)
    - listed(
        "record stage uplift-rule unconsolidated-fill unconsolidated-load saturated-weight shansep",
        "past-stress undrained-table intrusion",
    ),
    advice="remove one of them",
    advice_for={"saturated-weight": "the wet soil moves, so give one unit_weight for all of it"}
    | dict.fromkeys(
        ("shansep", "past-stress", "undrained-table"),
        "its strength would follow every change of the pore pressure at once, so give a cohesion",
    ),
)
"""The features that any method takes beside `transient` or a random permeability."""


class Origin(NamedTuple):
    """What a result at mean values was found from, so that its search can be repeated within limits.

    `path` is the critical surface in the local frame, and `rivals` are the best surfaces of other valleys
    of F. Either is None if the method keeps none.
    """

    method: StabilityMethod
    site: Site
    setup: SiteSetup
    surfaces: Surfaces | None
    path: Path | None
    rivals: Path | None


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class StabilityResult(Result, Tabular):
    """The least factor of safety at mean values, and its surface.

    Attributes:
        factor_of_safety: F on the critical surface; for a footing, the bearing capacity over the
            pressure. It includes the mean of any model factor.
        surface: That surface as JSON data, in m or ft: its "type", "entry", "exit", "points" and
            "volume" per unit length of slope, a circle's "centre" and "radius", and the "centres"
            and the "level" of two arcs and a bar.
        method: The name of the stability method, such as "bishop".
        slope: The slope that was analysed.
        slices: The columns of the slice table, from toe to crest, in the slope's units and degrees.
            It is empty unless the method is one of slices.
        details: The further JSON keys of the method and the search, such as "lambda",
            "critical_acceleration" in g, or "bearing_capacity" in kPa or psf. "supports" has each
            line's force and what limits it, and "seepage" the flow and the exit gradient.
            "uplift" has the least "factor" against uplift, its "point" and the stretches that are
            "lifted", if any head is artesian. A sampled run adds its "probability".
    """

    factor_of_safety: float
    surface: Json
    method: str
    slope: Slope
    slices: dict[str, Array] = field(default_factory=dict)
    details: Json = field(default_factory=dict)
    _origin: Origin | None = None
    _flow: Any = None
    """The solution of any transient flow at mean values, for its figures."""

    _figure: ClassVar[str] = "_section.plot_stability"

    def _entries(self) -> Json:
        return {
            "stability_method": self.method,
            "factor_of_safety": self.factor_of_safety,
            "surface": self.surface,
            **({"slices": self.slices} if self.slices else {}),
            **self.details,
        }

    def summary(self) -> list[tuple[str, str]]:
        """The factor of safety, the critical surface and the figures particular to the method.

        Returns:
            Rows of a label and a formatted value, the headline first.
        """
        labels = {
            "bearing_capacity": f"Bearing capacity ({units_of(self.slope).stress})",
            "lambda": "λ",
            "correction_factor": "Correction factor",
            "critical_acceleration": "Critical acceleration (g)",
        }
        return [
            ("Factor of safety", f"{self.factor_of_safety:.3f} ({self.method}, at mean values)"),
            ("Critical surface", surface_text(self.surface, self.slope)),
            *history_rows(self.details, self.slope),
            *(
                (label, f"{self.details[key]:.3f}")
                for key, label in labels.items()
                if key in self.details
            ),
            *self._earthquake_rows(),
            *self._model_factor_rows(),
            *self._seepage_rows(),
            *self._uplift_rows(),
            *self._support_rows(),
        ]

    def _earthquake_rows(self) -> Iterator[tuple[str, str]]:
        """Yield a row for a pseudo-static earthquake, so that F is not taken for a static one."""
        if (seismic := self.slope.seismic) is None or seismic.record is not None:
            return
        means = {key: as_distribution(key, getattr(seismic, key)).mean for key in ("kh", "kv")}
        if text := ", ".join(f"{key} = {mean:g}" for key, mean in means.items() if mean):
            yield "Earthquake", f"{text}; F and any Pf are those under it"

    def _model_factor_rows(self) -> Iterator[tuple[str, str]]:
        if (factor := self.details.get("model_factor")) is not None:
            text = f"mean {factor:g}; without it F is {self.factor_of_safety / factor:.3f}"
            yield "Model factor", text

    def _seepage_rows(self) -> Iterator[tuple[str, str]]:
        if (seepage := self.details.get("seepage")) is None:
            return
        yield (
            "Seepage flow",
            f"{seepage['flow']:.3g} {units_of(self.slope).volume} per unit of time",
        )
        if seepage["exit_gradient"] is not None:
            x, y = seepage["exit_point"]
            yield "Exit gradient", f"{seepage['exit_gradient']:.2g} at ({x:.2f}, {y:.2f})"

    def _uplift_rows(self) -> Iterator[tuple[str, str]]:
        uplift = self.details.get("uplift", {})
        if uplift.get("factor") is not None:
            x, y = uplift["point"]
            yield "Factor against uplift", f"{uplift['factor']:.3f} at ({x:.2f}, {y:.2f})"
        if "probability" in uplift:
            low, high = uplift["probability_interval"]
            text = f"{uplift['probability']:.3g} (95% interval {low:.3g} to {high:.3g})"
            if low == high:
                text = f"{low:g}, since no unit weight or water is random"
            elif not uplift["probability"] > 0:
                text = f"below {high:.2g}"
            yield "Probability of uplift", text

    def _support_rows(self) -> Iterator[tuple[str, str]]:
        """Yield a row for each support: how many of its lines are crossed, their force, and what
        limits it.
        """
        for number, support in enumerate(self.slope.supports):
            rows = [row for row in self.details.get("supports", ()) if row["support"] == number]
            limits = Counter(row["limit"] for row in rows if row["limit"])
            text = f"{limits.total()} of {len(rows)} crossed"
            if limits:
                force = f"{sum(row['applied'] for row in rows):.4g} {units_of(self.slope).force}"
                causes = ", ".join(f"{count} by {limit}" for limit, count in limits.most_common())
                text += f", {force} applied; limited: {causes}"
            yield f"Support {number} ({support.kind})", text

    def _tables(self) -> dict[str, Columns]:
        """Return the slices from toe to crest and any supports, or a footing's curve of settlement."""
        if "load_settlement" in self.details:
            return {"settlement": self.details["load_settlement"]}
        tables: dict[str, Columns] = {}
        if "history" in self.details:
            tables["history"] = columns_of(self.details["history"])
        if "planes" in self.details:
            tables["planes"] = self.details["planes"]
        if not self.slices:
            return tables
        soils = [soil_name(self.slope, k) for k in self.slices["soil"]]
        tables = {"slices": self.slices | {"soil": soils}} | tables
        if rows := self.details.get("supports"):
            supports = columns_of(rows)
            x, y = zip(*(point or (None, None) for point in supports.pop("crossing")), strict=True)
            tables["supports"] = {**supports, "x": x, "y": y}
        return tables

    def _without_tables(self) -> InputError:
        return InputError("method", f"{self.method} has no slices")


def surface_text(surface: Json, slope: Slope) -> str:
    """Describe a surface in one line: its shape, its ends and the volume above it."""
    shape = surface["type"]
    if shape == "plane":
        return f"plane, {surface['depth']:.3g} {units_of(slope).length} deep along the normal"
    if "radius" in surface:
        x, y = surface["centre"]
        shape += f", centre ({x:.2f}, {y:.2f}), radius {surface['radius']:.2f}"
    if "centres" in surface:
        centres = " and ".join(f"({x:.2f}, {y:.2f})" for x, y in surface["centres"])
        shape = f"arcs about {centres}, bar at y = {surface['level']:.2f}"
    ends = f"x = {surface['exit'][0]:.2f} to {surface['entry'][0]:.2f}"
    return f"{shape}, from {ends}, {surface['volume']:.4g} {units_of(slope).volume}"


class UpperBound(StabilityMethod):
    """The upper-bound theorem, with no assumption about forces between slices.

    On a slope a rigid block rotates, and its velocity makes the local friction angle with its
    boundary (Sun et al. 2021); F is the reduction of strength at which dissipation equals work.
    A `CircularSearch` may limit where it lies. Under a footing, fans of blocks slide, and F is
    the bearing capacity over the pressure.
    """

    name: ClassVar[str] = "upper-bound"
    _kind: ClassVar[MethodKind] = _UPPER_BOUND


class FiniteElement(StabilityMethod):
    """Finite elements in plane strain, which find the mechanism themselves.

    F is the factor by which c and tan(phi) are divided at collapse (Griffiths & Lane 1999). The flow
    rule is associated, so F depends on neither the stiffness nor the history of loading. Under a
    footing, F is the bearing capacity over the pressure. The mesh is refined where the mechanisms run.
    In sampling, a method of slices screens most realisations first; a search chooses its surfaces.
    The search's `minimum_depth` also keeps the soil above that depth from sliding by itself. Supports
    other than piles are ties in the soil, with no facing between their heads.

    Args:
        cell_size: The side of a cell in m or ft. It replaces the automatic mesh with square cells of
            four constant-strain triangles, like the grid of a finite-difference program. That is far
            less accurate, and is meant for reproducing studies on such a grid.

    Examples:
        >>> import slopejax as sj
        >>> soil = sj.Soil(unit_weight=20, cohesion=10, friction_angle=20)
        >>> slope = sj.Slope(ground=[(0, 10), (12, 10), (32, 0)], base=0, soils=[soil])
        >>> round(sj.factor_of_safety(slope, sj.FiniteElement()).factor_of_safety, 1)
        1.4
    """

    cell_size: float | None = eqx.field(default=None, static=True)

    name: ClassVar[str] = "finite-element"
    _kind: ClassVar[MethodKind] = _FINITE_ELEMENTS

    def __check_init__(self) -> None:
        if self.cell_size is not None:
            check_number("cell_size", self.cell_size, above=0)


class InfiniteSlopeMethod(StabilityMethod):
    """The method of an `InfiniteSlope`, which is its default: F is the least on any plane along the ground.

    On a plane at the depth d along the normal, F = (c + (gamma d cos(beta) - u) tan(phi)) / (gamma d
    sin(beta)), with the weights of the layers summed (Duncan, Wright & Brandon 2014).

    Args:
        minimum_depth: Planes that are shallower than this, in m or ft along the normal, are left out.
    """

    minimum_depth: float | None = eqx.field(default=None, static=True)

    name: ClassVar[str] = "infinite-slope"
    _kind: ClassVar[MethodKind] = _INFINITE_SLOPE

    def __check_init__(self) -> None:
        if self.minimum_depth is not None:
            check_number("minimum_depth", self.minimum_depth, above=0)
