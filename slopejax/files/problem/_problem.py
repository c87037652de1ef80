"""Load a problem file, and derive its past states and scenarios.

`ProblemTable` checks the file's keys, and `_problem` reads the files that it names and builds a
`Problem`. A problem keeps the data that it was made from. Another state of it is made by changing
that data and building it again, so every state passes the same checks.
"""

import datetime
import json
import tomllib
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from slopejax._capabilities import Feature
from slopejax._errors import InputError, check_choice, under_key
from slopejax._result import Caution, as_caution, strict
from slopejax.files._text import read_text
from slopejax.files.problem._changes import Changes
from slopejax.files.problem._choices import ESTIMATORS, Estimator
from slopejax.files.problem._decision_tables import (
    DECISION_KEYS,
    Decision,
)
from slopejax.files.problem._problem_table import FORMAT, ProblemTable
from slopejax.files.problem._property_tables import built
from slopejax.files.problem._record_table import with_record_read, with_record_rows
from slopejax.files.problem._series_tables import with_series_read, with_series_rows
from slopejax.files.problem._settings import with_settings
from slopejax.files.problem._table import validated
from slopejax.reliability._estimate import require_dimension
from slopejax.site._resolution import Resolution
from slopejax.site._slope import Slope
from slopejax.site._units import UNITS
from slopejax.stability._analysis import chosen_method, features_of_analysis, usual_method
from slopejax.stability._method import StabilityMethod
from slopejax.studies._capabilities import FINITE_ELEMENT_CHECK, LONG_SLOPE
from slopejax.studies.codes._code import DesignCode
from slopejax.studies.decision._hazard import HazardCurve
from slopejax.studies.decision._verdict import check_target
from slopejax.surfaces._surfaces import Surfaces

if TYPE_CHECKING:
    from slopejax.site.terrain._terrain import Terrain

_LIMIT = 20_000_000
"""A problem file may have this many bytes. That is far more than a section needs, yet safe to parse
in memory."""


@dataclass(frozen=True, eq=False)
class Problem:
    """A problem file as objects. Make one with `load_problem`.

    Attributes:
        title: The file's title, or "" if it has none.
        slope: The section, with its soils, water, loads and measurements. In a problem that has a `terrain`,
            it is that.
        method: The stability method.
        surfaces: The search or the given surface; None leaves the choice to the method.
        resolution: The numbers of surfaces, slices, cells and terms.
        reliability_method: The estimator's name, such as "monte-carlo"; None if nothing is random.
        folder: The folder from which the files that the problem names are found.
        warnings: Sentences about what to check in the files that were read.
        understood: How each file that the problem names was read, under short labels.
        design_code: The design code to check against, or None.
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
    design_code: DesignCode | None = None
    _file_name: str = field(default="", repr=False)
    _changed_keys: tuple[str, ...] = field(default=(), repr=False)
    _check: str | None = field(default=None, repr=False)
    _standing_alone: Callable[[], dict[str, Any]] | None = field(default=None, repr=False)

    @property
    def terrain(self) -> "Terrain | None":
        """The terrain, or None if the problem is a section."""
        return None if isinstance(self.slope, Slope) else self.slope

    def with_settings(self, settings: Mapping[str, Any]) -> "Problem":
        """Return the problem with some values changed.

        Args:
            settings: New values by dotted keys, such as {"soil.0.cohesion.cov": 0.4}, in the
                problem's units.

        Returns:
            A new problem. This one is unchanged.
        """
        changed = _problem(with_settings(self._data, _plain(settings)), self.folder)
        keys = (*self._changed_keys, *settings)
        return replace(changed, _file_name=self._file_name, _changed_keys=keys)

    def to_dict(self) -> dict[str, Any]:
        """Return the problem as strict JSON data, which `load_problem` takes back.

        Returns:
            The keys of a problem file. Readings from files are written out as points, and a record,
            pore pressures, rain, heads and a hazard curve as rows, so that it stands alone. A
            terrain's rasters are named by their whole paths.
        """
        if self._standing_alone is not None:
            return strict({"format": FORMAT, **self._standing_alone()}, infinite_as_text=True)
        readings = [
            {
                key: table[key] if key == "nkt" else value
                for key, value in vars(measurement).items()
                if value is not None
            }
            for measurement, table in zip(
                self.slope.measurements, self._data.get("measurement", ()), strict=True
            )
        ]
        data = {"format": FORMAT, **self._data, **({"measurement": readings} if readings else {})}
        if self.slope.water is not None and self.slope.water.points is not None:
            data["water"] = data["water"] | {"points": list(map(list, self.slope.water.points))}
        if isinstance(self._decision.hazard, HazardCurve):
            data["hazard"] = vars(self._decision.hazard)
        data = with_series_rows(data, self.slope)
        return strict(with_record_rows(data, self.slope.seismic), infinite_as_text=True)


def _plain(data: Mapping[str, Any]) -> dict[str, Any]:
    """Convert tuples and NumPy values to plain types and dates to text, and drop keys that are None."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: plain(item) for key, item in value.items() if item is not None}
        if isinstance(value, datetime.date):
            return value.isoformat()
        value = value.tolist() if hasattr(value, "tolist") else value
        return [plain(item) for item in value] if isinstance(value, list | tuple) else value

    return plain(data)


def _coded(remarks: Iterable[str], code: str, key: str) -> list[str]:
    """Return the remarks of a file's reader as warnings about the key that names the file."""
    return [as_caution(remark, code, key) for remark in remarks]


def _problem(data: dict[str, Any], folder: Path) -> Problem:
    """Check a problem's data, read the files that it names from `folder`, and build it."""
    if (version := data.get("format", FORMAT)) != FORMAT or isinstance(version, bool):
        raise InputError(
            "format",
            f"got {version!r}; this slopejax reads format {FORMAT}: a later one needs an upgrade",
        )
    if isinstance(unresolved := data.get("unresolved"), list) and unresolved:
        more = f" ({len(unresolved) - 1} more follow)" if len(unresolved) > 1 else ""
        advice = "Model that and delete this entry, or move it to the list `accepted`"
        raise InputError("unresolved.0", f"{unresolved[0]} {advice}{more}")
    if "terrain" in data:
        return terrain_problem(data, folder)
    table, warnings, understood = with_record_read(validated(ProblemTable, data), folder)
    warnings = _coded(warnings, "record-file", "seismic.record")
    if table.water is not None:
        check_choice("units", table.units, UNITS)
        with under_key("water"):
            water, remarks, statements = table.water.read(folder, table.units)
        table = table.model_copy(update={"water": water})
        warnings += _coded(remarks, "pressure-file", "water.points")
        understood = understood | statements
    check_choice("units", table.units, UNITS)
    table, by_file, statements = with_series_read(table, folder)
    warnings += [
        text for key, texts in by_file.items() for text in _coded(texts, "series-file", key)
    ]
    understood = understood | statements
    slope = table.slope()
    measurements = []
    for k, measurement_table in enumerate(table.measurement):
        with under_key(f"measurement.{k}"):
            readings, sounding_remarks, statements = measurement_table.read(
                folder, slope.ground, slope.units
            )
        source = (
            measurement_table.file
            if len(table.measurement) == 1
            else f"{measurement_table.file} (measurement.{k})"
        )
        understood |= {f"{source}: {label.lower()}": text for label, text in statements.items()}
        measurements.append(readings)
        warnings += _coded(sounding_remarks, "soundings-file", f"measurement.{k}")
    slope = replace(slope, measurements=measurements)
    with under_key("stability"):
        method, surfaces = table.stability.analysis(usual_method(slope).name)
    chosen_method(slope, method, surfaces)
    with under_key("reliability"):
        options = table.reliability.estimator()[1]
    hazard = None
    if table.hazard is not None:
        with under_key("hazard"):
            hazard, remarks, statements = table.hazard.read(folder, slope.units)
        warnings += _coded(remarks, "hazard-file", "hazard.file")
        understood = understood | statements
    decision = table.decision(hazard)
    decision.check(data)
    needs_scatter = table.reliability.model_fields_set & {"method", "target_beta"} or measurements
    if (needs_scatter or decision.features()) and not decision.scenarios:
        require_dimension(int(slope.is_random))
    resolution = built({"resolution": table.resolution})["resolution"] or Resolution()
    reliability_method = table.reliability.method if slope.is_random else None
    problem = Problem(
        table.title,
        slope,
        method,
        surfaces,
        resolution,
        reliability_method,
        folder,
        ESTIMATORS[table.reliability.method],
        options,
        data,
        tuple(warnings),
        understood,
        decision,
        design_code=built({"design_code": table.design_code})["design_code"],
        _check=table.stability.check,
    )
    if problem._check is not None:
        FINITE_ELEMENT_CHECK.require(features_of_problem(problem))
    if problem.design_code is not None:
        from slopejax.studies.codes._check import require_checkable

        require_checkable(slope, problem.design_code, method, surfaces)
    if decision.long_slope is not None:
        LONG_SLOPE.require(features_of_problem(problem))
    # The scenarios and past states are built here only to refuse a fault in them at once, which
    # also lets `slopejax check` find it. Each scenario builds its past states itself.
    if not scenario_problems(problem):
        observed_states(problem)
    return problem


def terrain_problem(data: dict[str, Any], folder: Path) -> Problem:
    """Do what `_problem` does, for a terrain. A section waits for none of these imports."""
    from slopejax.files.problem._terrain_table import (
        OF_A_SECTION,
        TerrainProblemTable,
        TerrainReader,
        standing_alone,
    )
    from slopejax.site.terrain._extruded import extrude
    from slopejax.stability.terrain._analysis import check_analysis

    if others := [key for key in data if key in OF_A_SECTION]:
        raise InputError(others[0], "a terrain does not take it; remove it, or analyse a section")
    of_section = {
        key: data[key]
        for key in ("geometry", "soil", "water", "load")
        if key in data and "geometry" in data
    }
    table = validated(
        TerrainProblemTable,
        {key: data[key] for key in data.keys() - of_section.keys()}
        | ({"soil": []} if of_section else {}),
    )
    check_choice("units", table.units, UNITS)
    table, by_file, understood = with_series_read(table, folder)
    warnings = [
        text for key, texts in by_file.items() for text in _coded(texts, "series-file", key)
    ]
    reader = TerrainReader(table, folder, understood, warnings)
    if not of_section:
        terrain = reader.terrain()
    else:
        if table.terrain.given().keys() - {"cell_size"} != {"width"} or table.measurement:
            raise InputError(
                "terrain",
                "with [geometry] it takes a width and a cell_size alone, and no measurements",
            )
        slope = validated(ProblemTable, of_section | {"units": table.units}).slope()
        terrain = extrude(slope, **table.terrain.given())
        parts = {
            "seismic": table.seismic,
            "transient": table.transient,
            "model_factor": table.stability.model_factor,
        }
        terrain = replace(terrain, **built(parts))
    with under_key("stability"):
        method, surfaces = table.stability.analysis()
    resolution = built({"resolution": table.resolution})["resolution"] or Resolution()
    check_analysis(terrain, method, surfaces, resolution)
    reliability = table.reliability
    if "method" not in reliability.model_fields_set:
        usual = "sobol" if surfaces is None else "auto"
        reliability = reliability.model_copy(update={"method": usual})
    with under_key("reliability"):
        options = reliability.estimator()[1]
    if table.reliability.model_fields_set & {"method", "target_beta"} or terrain.measurements:
        require_dimension(int(terrain.is_random))
    return Problem(
        table.title,
        terrain,  # type: ignore[arg-type]
        method,
        surfaces,
        resolution,
        reliability.method if terrain.is_random else None,
        folder,
        ESTIMATORS[reliability.method],
        options,
        data,
        tuple(reader.warnings),
        reader.understood,
        Decision(target_beta=check_target("reliability.target_beta", reliability.target_beta)),
        _standing_alone=lambda: standing_alone(data, terrain, reader.paths),
    )


def require_section(problem: Problem, what: str) -> Problem:
    """Return a problem, unless it has a terrain, which `what` does not take."""
    if problem.terrain is not None:
        raise InputError(
            "terrain", f"{what} does not take a terrain; use `slopejax run`, or a section"
        )
    return problem


def features_of_problem(problem: Problem) -> list[Feature]:
    """Return all the features that a problem has, each with the key that asks for it."""
    of_the_section = features_of_analysis(problem.slope, problem.method, problem.surfaces)
    check = [Feature("finite-element-check", "stability.check")] if problem._check else []
    return [*of_the_section, *check, *problem._decision.features()]


def _changed(problem: Problem, changes: Changes, without: Collection[str]) -> Problem:
    """Build the problem again with some `changes`, and `without` some of its top-level tables."""
    data = {key: value for key, value in problem._data.items() if key not in without}
    return _problem(changes.applied_to(data), problem.folder)


def state_of(problem: Problem, changes: Changes) -> Problem:
    """Return the section in another state, without [reliability] or the tables of a decision."""
    return _changed(problem, changes, (*DECISION_KEYS, "reliability", "design_code"))


def without_observations(problem: Problem) -> Problem:
    """Return the problem without its past states. Its slope stays, even if a design has changed that."""
    return replace(_changed(problem, Changes({}), ("survived", "failed")), slope=problem.slope)


def observed_states(problem: Problem) -> dict[str, Problem]:
    """Return the problem in each of its past states, by keys such as "survived.0"."""
    states = {}
    for key, observation in problem._decision.observations.items():
        with under_key(key):
            states[key] = state_of(problem, observation.changes())
            require_dimension(int(states[key].slope.is_random))
    return states


def scenario_problems(problem: Problem) -> list[Problem]:
    """Return each scenario as a whole problem, which includes any past states."""
    problems = []
    for k in range(len(problem._decision.scenarios)):
        with under_key(f"scenario.{k}"):
            problems.append(_changed(problem, problem._decision.scenario_changes(k), ["scenario"]))
            require_dimension(int(problems[-1].slope.is_random))
    return problems


def _read(path: Path, text: str) -> dict[str, Any]:
    """Parse a problem's TOML or JSON text. From a saved result, take the problem that was run."""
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
    data = with_settings(_read(path, text.content), _plain(settings or {}))
    problem = _problem(data, path.parent)
    problem = replace(problem, _file_name=path.name, _changed_keys=tuple(settings or ()))
    if text.garbled:
        note = f"The file is not UTF-8, and as Windows-1252 it holds {text.garbled!r}; save it as UTF-8."
        return replace(problem, warnings=(*problem.warnings, Caution("text-encoding", note)))
    return problem


def problem_in(folder: Path, data: Mapping[str, Any]) -> Problem:
    """Build a problem from its data, as if a file in `folder` held it."""
    if "terrain" in data:
        raise InputError(
            "terrain", "the editor does not take a terrain; edit its file, and use `slopejax run`"
        )
    return _problem(_plain(data), folder)


def as_problem(problem: Problem | str | Path) -> Problem:
    """Return a problem as it is, or load it if it is a path."""
    return problem if isinstance(problem, Problem) else load_problem(problem)


def named_estimator(problem: Problem) -> str | None:
    """Return the reliability method that the file names, or None if it leaves that to the default."""
    return problem._data.get("reliability", {}).get("method")
