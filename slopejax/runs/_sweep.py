"""Run one problem over a grid of values, for `slopejax sweep`."""

import itertools
import json
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from slopejax._errors import AnalysisError, InputError
from slopejax._progress import record_finished, recording, staged
from slopejax._result import Caution, Result, prefixed, strict
from slopejax._tables import Columns, Tabular, columns_of, extra
from slopejax.execution._cluster import map_anywhere
from slopejax.files.problem._problem import (
    Problem,
    as_problem,
    features_of_problem,
    require_section,
    scenario_problems,
)
from slopejax.reliability.sampling._driver import Progress
from slopejax.runs._analysis import provenance
from slopejax.runs._completing import with_code_check
from slopejax.runs._run import analyse
from slopejax.studies._capabilities import SWEEP

if TYPE_CHECKING:
    import xarray

_COLUMNS = (
    "factor_of_safety",
    "overdesign_factor",
    "critical_acceleration",
    "yield_acceleration",
    "displacement",
    "bearing_capacity",
    "pf",
    "pf_low",
    "pf_high",
    "beta",
    "sliding_volume",
    "risk",
)
"""The JSON keys of a run that its row of the table takes, if the run has them."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SweepResult(Result, Tabular):
    """The results of one problem over a grid of values.

    Attributes:
        problem: The problem before any value was changed.
        keys: The one or two dotted keys that were varied.
        table: A row for each combination of their values. It holds those values, the run's `status`,
            and whichever the run has of `factor_of_safety`, `overdesign_factor`,
            `critical_acceleration`, `yield_acceleration`, `displacement`, `bearing_capacity`, `pf`,
            `pf_low`, `pf_high`, `beta`, `sliding_volume` and `risk`.
    """

    problem: Problem
    keys: tuple[str, ...]
    table: list[dict[str, Any]]

    _figure: ClassVar[str] = "_sweep.plot_sweep"

    def _entries(self) -> dict[str, Any]:
        rows = [row | strict({key: row[key] for key in self.keys}, True) for row in self.table]
        return {"varied": self.keys, "sweep": rows, **provenance(self.problem)}

    def summary(self) -> list[tuple[str, str]]:
        """Return a row that names the keys, then a row for each run with its values, F, Pf, β and volume."""
        words = {"factor_of_safety": "F", "pf": "Pf", "beta": "β", "sliding_volume": "volume"}
        words |= {"displacement": "displacement", "overdesign_factor": "overdesign"}
        rows = [(", ".join(self.keys), "")]
        for row in self.table:
            cells = [
                f"{word} {row[key]:<9.4g}"
                for key, word in words.items()
                if row.get(key) is not None
            ]
            rows.append(
                (", ".join(str(row[key]) for key in self.keys), " ".join(cells) or "no answer")
            )
        return rows

    def _tables(self) -> dict[str, Columns]:
        """Return a row for each run."""
        return {"sweep": columns_of(self.table)}

    def to_xarray(self) -> "xarray.Dataset":
        """Return the sweep as an xarray `Dataset`. It needs the extra `xarray`.

        Returns:
            A variable for each column of `table`, with a dimension for each key that was varied. A
            value that is a list or a table is labelled by its JSON text. A missing number is NaN,
            and a run that Ctrl-C prevented has the status "interrupted".
        """
        columns = columns_of(self.table)
        labels = {key: [_label(value) for value in columns.pop(key)] for key in self.keys}
        axes = {key: list(dict.fromkeys(values)) for key, values in labels.items()}
        cells = tuple([axes[key].index(label) for label in labels[key]] for key in self.keys)
        shape = [len(axis) for axis in axes.values()]
        variables = {}
        for name, values in columns.items():
            is_text = name == "status"
            array = np.full(shape, "interrupted", object) if is_text else np.full(shape, np.nan)
            array[cells] = np.array(values, array.dtype)
            variables[name] = self.keys, array
        attributes = {"units": self.problem.slope.units, "warnings": "\n".join(self.warnings)}
        return extra("xarray").Dataset(variables, axes, attributes)


def _label(value: Any) -> Any:
    """Return a varied value as a coordinate, which must be a number or a text."""
    plain = strict(value, infinite_as_text=True)
    return json.dumps(plain) if isinstance(plain, list | dict) else np.asarray(value).item()


def _outcome(problem: Problem) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Run one problem, and return its row of the table and its warnings.

    That is all that a worker of a cluster sends back.
    """
    try:
        with recording(None):
            analysis = analyse(problem)
            if analysis.status != "interrupted":
                analysis = with_code_check(analysis, scenario_problems(problem))
    except AnalysisError as error:
        return {"status": "no answer"}, (Caution("no-answer", f"No answer: {error}."),)
    data = analysis.to_dict()
    data |= dict(zip(("pf_low", "pf_high"), data.get("pf_interval", ()), strict=False))
    return {name: data[name] for name in (*_COLUMNS, "status") if name in data}, analysis.warnings


def sweep(
    problem: Problem | str | Path,
    vary: Mapping[str, Sequence[Any]],
    *,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> SweepResult:
    """Run a problem for every combination of the values of one or two dotted keys.

    Every run has the problem's seed, so the same random numbers, and reuses compiled code unless a
    value changes the number of cells or terms.

    Args:
        problem: A problem, or the path of its file.
        vary: The values of each key, in the problem's units, as in {"soil.0.cohesion.cov": [0.2, 0.3]}.
        scheduler: A Dask client or a scheduler's address; each run is then one task. By default the
            runs are made here, one after another.
        progress: Called as `progress(done, total)` after each run. By default nothing is called.

    Returns:
        A row for each run. The status is "incomplete" if a run reached no answer, and "interrupted"
        if Ctrl-C cut the sweep short.
    """
    problem = require_section(as_problem(problem), "sweep")
    SWEEP.require(features_of_problem(problem))
    if not 1 <= len(vary) <= 2 or any(
        isinstance(values, str) or not len(values) for values in vary.values()
    ):
        raise InputError("vary", "give one or two keys, each with a list of at least one value")
    grid = [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]
    problems = [problem.with_settings(settings) for settings in grid]
    outcomes = (
        (_outcome(variant) for variant in problems)
        if scheduler is None
        else map_anywhere(_outcome, problems, scheduler)
    )
    table: list[dict[str, Any]] = []
    labels_by_warning: dict[str, list[str]] = {}
    runs = staged("Sweeping", outcomes, len(grid))
    with suppress(KeyboardInterrupt), closing(outcomes), closing(runs):
        for settings, (row, warnings) in zip(grid, runs, strict=True):
            if row["status"] == "interrupted":
                break
            table.append(settings | row)
            label = ", ".join(f"{varied_key} = {value}" for varied_key, value in settings.items())
            numbers = (
                f"{key} {row[key]:.4g}"
                for key in ("factor_of_safety", "pf")
                if row.get(key) is not None
            )
            record_finished(label, ", ".join(numbers) or row["status"])
            for text in warnings:
                labels_by_warning.setdefault(text, []).append(label)
            if progress is not None:
                progress(len(table), len(grid))
    if not table:
        raise KeyboardInterrupt
    if not any(answered := [row["status"] != "no answer" for row in table]):
        raise AnalysisError(
            f"no run of the sweep reached an answer. {next(iter(labels_by_warning))}"
        )
    merged = [
        text if len(labels) == len(table) else prefixed(f"At {'; '.join(labels)}", text)
        for text, labels in labels_by_warning.items()
    ]
    status = "ok" if all(answered) else "incomplete"
    if len(table) < len(grid):
        status = "interrupted"
        text = f"Interrupted after {len(table)} of {len(grid)} runs."
        merged = [Caution("interrupted", text, finished=len(table), runs=len(grid)), *merged]
    return SweepResult(
        problem=problem, keys=tuple(vary), table=table, status=status, warnings=tuple(merged)
    )
