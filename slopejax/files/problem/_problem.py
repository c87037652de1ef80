"""The problem file."""

import json
import tomllib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import Field

from slopejax._capabilities import Feature
from slopejax._errors import InputError, check_choice, under_key
from slopejax._result import Caution, as_caution, strict
from slopejax.files._text import read_text
from slopejax.files.problem._action_tables import (
    FootingTable,
    LineLoadTable,
    LoadTable,
    SeismicTable,
    TensionCrackTable,
)
from slopejax.files.problem._analysis_tables import (
    ReliabilityTable,
    ResolutionTable,
    StabilityTable,
)
from slopejax.files.problem._changes import Changes
from slopejax.files.problem._choices import ESTIMATORS, Estimator
from slopejax.files.problem._decision_tables import (
    DECISION_KEYS,
    Decision,
    FragilityTable,
    HazardTable,
    LongSlopeTable,
    ObservationTable,
    ScenarioTable,
)
from slopejax.files.problem._measurement_table import MeasurementTable
from slopejax.files.problem._property_tables import built
from slopejax.files.problem._record_table import with_record_read, with_record_rows
from slopejax.files.problem._settings import with_settings
from slopejax.files.problem._soil_table import SoilTable
from slopejax.files.problem._support_table import SupportTable
from slopejax.files.problem._table import Level, Pair, Table, validated
from slopejax.files.problem._water_table import WaterTable
from slopejax.reliability._estimate import require_dimension
from slopejax.site._resolution import Resolution
from slopejax.site._slope import Slope
from slopejax.site._units import UNITS
from slopejax.stability._analysis import chosen_method, features_of_analysis, usual_method
from slopejax.stability._method import StabilityMethod
from slopejax.studies._capabilities import LONG_SLOPE
from slopejax.studies.decision._hazard import Hazard, HazardCurve
from slopejax.studies.decision._verdict import check_target
from slopejax.surfaces._surfaces import Surfaces

FORMAT = 1
"""The version of the problem file's layout. A file of any other is refused."""
_LIMIT = 20_000_000
"""The most bytes in a problem file: far more than a section needs, yet safe to parse in memory."""
_PLURALS = {"soil": "soils", "load": "loads", "line_load": "line_loads", "support": "supports"}


class GeometryTable(Table):
    """The ground, and the base that no surface crosses."""

    ground: list[Pair]
    base: Level


class ProblemTable(Table):
    """A slopejax problem."""

    format: int = FORMAT
    title: str = ""
    units: str = Field("si", examples=["si", "us"])
    unresolved: list[str] = Field(default_factory=list)
    geometry: GeometryTable
    soil: list[SoilTable]
    water: WaterTable | None = None
    load: list[LoadTable] | None = None
    line_load: list[LineLoadTable] | None = None
    support: list[SupportTable] | None = None
    seismic: SeismicTable | None = None
    tension_crack: TensionCrackTable | None = None
    footing: FootingTable | None = None
    measurement: list[MeasurementTable] = Field(default_factory=list)
    survived: list[ObservationTable] = Field(default_factory=list)
    failed: list[ObservationTable] = Field(default_factory=list)
    scenario: list[ScenarioTable] = Field(default_factory=list)
    fragility: FragilityTable | None = None
    hazard: HazardTable | None = None
    long_slope: LongSlopeTable | None = None
    stability: StabilityTable = Field(default_factory=lambda: StabilityTable.model_validate({}))
    reliability: ReliabilityTable = Field(
        default_factory=lambda: ReliabilityTable.model_validate({})
    )
    resolution: ResolutionTable = Field(default_factory=lambda: ResolutionTable.model_validate({}))

    def slope(self) -> Slope:
        analysis = "stability", "reliability", "resolution", *DECISION_KEYS
        parts = self.given("format", "title", "unresolved", "geometry", "measurement", *analysis)
        named = {_PLURALS.get(key, key): part for key, part in built(parts).items()}
        with under_key("stability"):
            named |= built({"model_factor": self.stability.model_factor})
        return Slope(**self.geometry.given(), **named)

    def decision(self, hazard: Hazard | None) -> Decision:
        tables = {"survived": self.survived, "failed": self.failed}
        with under_key("fragility"):
            fragility = self.fragility and self.fragility.checked()
        return Decision(
            {f"{kind}.{k}": each for kind, own in tables.items() for k, each in enumerate(own)},
            tuple(self.scenario),
            fragility,
            hazard,
            built({"long_slope": self.long_slope})["long_slope"],
            check_target("reliability.target_beta", self.reliability.target_beta),
        )


@dataclass(frozen=True, eq=False)
class Problem:
    """A problem file as objects. Make one with `load_problem`.

    Attributes:
        title: The file's title, or "" if it has none.
        slope: The section, with its soils, water, loads and measurements.
        method: The stability method.
        surfaces: The search or the given surface; None leaves the choice to the method.
        resolution: The numbers of surfaces, slices, cells and terms.
        reliability_method: The estimator's name, such as "monte-carlo"; None if nothing is random.
        folder: The folder from which the files that the problem names are found.
        warnings: Sentences about what to check in the files that were read.
        understood: How each file that the problem names was read, under short labels.
    """

    title: str
    slope: Slope
    method: StabilityMethod
    surfaces: Surfaces | None
    resolution: Resolution
    reliability_method: str | None
    folder: Path
    _estimator: Estimator = field(repr=False)
    _options: dict[str, Any] = field(repr=False)
    _data: dict[str, Any] = field(repr=False)
    warnings: tuple[str, ...] = ()
    understood: dict[str, str] = field(default_factory=dict)
    _decision: Decision = field(default_factory=Decision, repr=False)

    def with_settings(self, settings: Mapping[str, Any]) -> "Problem":
        """The problem with some values changed.

        Args:
            settings: New values by dotted keys, such as {"soil.0.cohesion.cov": 0.4}, in the
                problem's units.

        Returns:
            A new problem. This one is unchanged.
        """
        return _problem(with_settings(self._data, _plain(settings)), self.folder)

    def to_dict(self) -> dict[str, Any]:
        """The problem as strict JSON data, which `load_problem` takes back.

        Returns:
            The keys of a problem file. Readings from files are written out as points, and a record,
            pore pressures and a hazard curve as rows, so that it stands alone.
        """
        readings = [
            {k: given[k] if k == "nkt" else v for k, v in vars(each).items() if v is not None}
            for each, given in zip(
                self.slope.measurements, self._data.get("measurement", ()), strict=True
            )
        ]
        data = {"format": FORMAT, **self._data, **({"measurement": readings} if readings else {})}
        if self.slope.water is not None and self.slope.water.points is not None:
            data["water"] = data["water"] | {"points": list(map(list, self.slope.water.points))}
        if isinstance(self._decision.hazard, HazardCurve):
            data["hazard"] = vars(self._decision.hazard)
        return strict(with_record_rows(data, self.slope.seismic), infinite_as_text=True)


def _plain(data: Mapping[str, Any]) -> dict[str, Any]:
    """Tuples and NumPy values as the types that TOML gives."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: plain(item) for key, item in value.items() if item is not None}
        value = value.tolist() if hasattr(value, "tolist") else value
        return [plain(item) for item in value] if isinstance(value, list | tuple) else value

    return plain(data)


def _coded(remarks: Iterable[str], code: str, key: str) -> list[str]:
    """Return the remarks of a file's reader as warnings about the key that names the file."""
    return [as_caution(remark, code, key) for remark in remarks]


def _problem(data: dict[str, Any], folder: Path) -> Problem:
    if (version := data.get("format", FORMAT)) != FORMAT or isinstance(version, bool):
        raise InputError(
            "format",
            f"got {version!r}; this slopejax reads format {FORMAT}: a later one needs an upgrade",
        )
    if isinstance(unresolved := data.get("unresolved"), list) and unresolved:
        more = f" ({len(unresolved) - 1} more follow)" if len(unresolved) > 1 else ""
        raise InputError(
            "unresolved.0", f"{unresolved[0]} Model that or accept it, then delete this entry{more}"
        )
    table, notes, understood = with_record_read(validated(ProblemTable, data), folder)
    notes = _coded(notes, "record-file", "seismic.record")
    if table.water is not None:
        check_choice("units", table.units, UNITS)
        with under_key("water"):
            water, remarks, said = table.water.read(folder, table.units)
        table = table.model_copy(update={"water": water})
        notes += _coded(remarks, "pressure-file", "water.points")
        understood = understood | said
    slope = table.slope()
    measurements = []
    for k, given in enumerate(table.measurement):
        with under_key(f"measurement.{k}"):
            found, doubts, said = given.read(folder, slope.ground, slope.units)
        source = given.file if len(table.measurement) == 1 else f"{given.file} (measurement.{k})"
        understood |= {f"{source}: {label.lower()}": text for label, text in said.items()}
        measurements.append(found)
        notes += _coded(doubts, "soundings-file", f"measurement.{k}")
    slope = replace(slope, measurements=measurements)
    with under_key("stability"):
        method, surfaces = table.stability.analysis(usual_method(slope).name)
    chosen_method(slope, method, surfaces)
    with under_key("reliability"):
        options = table.reliability.estimator()[1]
    hazard = None
    if table.hazard is not None:
        with under_key("hazard"):
            hazard, remarks, said = table.hazard.read(folder, slope.units)
        notes += _coded(remarks, "hazard-file", "hazard.file")
        understood = understood | said
    (decision := table.decision(hazard)).check(data)
    needs_scatter = table.reliability.model_fields_set & {"method", "target_beta"} or measurements
    if (needs_scatter or decision.features()) and not decision.scenarios:
        require_dimension(int(slope.is_random))
    with under_key("resolution"):
        resolution = table.resolution.build()
    name = table.reliability.method if slope.is_random else None
    problem = Problem(
        table.title,
        slope,
        method,
        surfaces,
        resolution,
        name,
        folder,
        ESTIMATORS[table.reliability.method],
        options,
        data,
        tuple(notes),
        understood,
        decision,
    )
    if decision.long_slope is not None:
        LONG_SLOPE.require(features_of_problem(problem))
    # A fault in another state is then refused at once, and by `slopejax check`.
    if not scenario_problems(problem):
        observed_states(problem)
    return problem


def features_of_problem(problem: Problem) -> list[Feature]:
    """Return all the features that a problem has, each with the key that asks for it."""
    of_the_section = features_of_analysis(problem.slope, problem.method, problem.surfaces)
    return [*of_the_section, *problem._decision.features()]


def _changed(problem: Problem, changes: Changes, without: Collection[str]) -> Problem:
    data = {key: value for key, value in problem._data.items() if key not in without}
    return _problem(changes.applied_to(data), problem.folder)


def state_of(problem: Problem, changes: Changes) -> Problem:
    """The section in another state, with none of the tables that lead to a decision."""
    return _changed(problem, changes, (*DECISION_KEYS, "reliability"))


def without_observations(problem: Problem) -> Problem:
    """Return the problem without its past states. Its slope stays, even if a design has changed that."""
    return replace(_changed(problem, Changes({}), ("survived", "failed")), slope=problem.slope)


def observed_states(problem: Problem) -> dict[str, Problem]:
    """By their keys, such as "survived.0"."""
    states = {}
    for key, each in problem._decision.observations.items():
        with under_key(key):
            states[key] = state_of(problem, each.changes())
            require_dimension(int(states[key].slope.is_random))
    return states


def scenario_problems(problem: Problem) -> list[Problem]:
    """Each is a whole problem, with any past states of its own."""
    found = []
    for k in range(len(problem._decision.scenarios)):
        with under_key(f"scenario.{k}"):
            found.append(_changed(problem, problem._decision.scenario_changes(k), ["scenario"]))
            require_dimension(int(found[-1].slope.is_random))
    return found


def decision_of(problem: Problem) -> Decision:
    return problem._decision


def _read(path: Path, text: str) -> dict[str, Any]:
    is_json = text.lstrip().startswith("{")
    try:
        data = json.loads(text) if is_json else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            str(path), f"it is not valid {'JSON' if is_json else 'TOML'}: {error}"
        ) from None
    if not data:
        raise InputError(str(path), "it is empty; `slopejax example` lists starter files")
    return _plain(data["input"] if is_json and isinstance(data.get("input"), dict) else data)


def load_problem(
    source: str | Path | Mapping[str, Any], settings: Mapping[str, Any] | None = None
) -> Problem:
    """Read a problem from a TOML file, from a saved result, or from a mapping of the same keys.

    Args:
        source: The path of a problem file or of a `result.json`, of at most 20 MB; or a mapping.
            Files that a mapping names are found from the current folder.
        settings: New values by dotted keys, as `--set` gives them. By default nothing is changed.

    Returns:
        The checked problem, ready for `run`.

    Examples:
        >>> import slopejax as sj
        >>> path = sj.example("cho-undrained")
        >>> problem = sj.load_problem(path, {"soil.0.cohesion.cov": 0.4})
        >>> problem.slope.soils[0].cohesion.cov
        0.4
        >>> problem.reliability_method
        'monte-carlo'
    """
    if isinstance(source, Mapping):
        return _problem(with_settings(_plain(source), _plain(settings or {})), Path())
    text = read_text(path := Path(source), _LIMIT)
    found = _problem(with_settings(_read(path, text.content), _plain(settings or {})), path.parent)
    if text.garbled:
        note = f"The file is not UTF-8, and as Windows-1252 it holds {text.garbled!r}; save it as UTF-8."
        return replace(found, warnings=(*found.warnings, Caution("text-encoding", note)))
    return found


def problem_in(folder: Path, data: Mapping[str, Any]) -> Problem:
    """As if a file in `folder` held this data."""
    return _problem(_plain(data), folder)


def as_problem(problem: Problem | str | Path) -> Problem:
    return problem if isinstance(problem, Problem) else load_problem(problem)


def estimator_of(problem: Problem) -> Estimator:
    return problem._estimator


def named_estimator(problem: Problem) -> str | None:
    """Return the reliability method that the file names, or None if it leaves that to the default."""
    return problem._data.get("reliability", {}).get("method")


def options_of(problem: Problem) -> dict[str, Any]:
    """The keyword arguments that the file gives its estimator."""
    return problem._options
