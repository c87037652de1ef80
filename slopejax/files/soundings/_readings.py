"""The readings of one table, and the reason why any row gives none."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from slopejax._arrays import Array
from slopejax.files._account import Account, quoted
from slopejax.files._names import words_of
from slopejax.files.soundings._choice import choose_columns, unit_of
from slopejax.files.soundings._cone import Cone
from slopejax.files.soundings._identity import (
    filled_down,
    naming_column,
    rows_by_name,
    told_apart,
    warn_of_unread_names,
)
from slopejax.files.soundings._levels import Levels
from slopejax.files.soundings._table import Column, Table
from slopejax.files.soundings._values import Values, read_values
from slopejax.files.tables._totals import RARE, ends_in_a_sum, summary_labels

PLACES = ("depth", "elevation", "x")
_LONGEST_STEP = 3
"""Times the longest step between other depths: a reading follows within this."""


@dataclass(frozen=True)
class Job:
    """What is asked of the file at `path`."""

    path: Path
    property: str
    cone: Cone | None
    decimal: str | None


@dataclass(frozen=True)
class Readings:
    """A table's rows in SI units. `reasons` is "" for those that are readings.

    Unless it `is_named`, its soundings are only numbered.
    """

    values: Array
    places: dict[str, Array]
    names: Array
    lines: Array
    reasons: Array
    tops: Array
    """The level of the top of each row's sounding, or NaN."""
    is_named: bool = True


def _summary_rows(table: Table, depth: Array) -> Array:
    """Rows such as "Average": the word stands for a name, or is rare and the depth is out of step."""
    found, suspect = np.zeros((2, len(depth)), bool)
    for column in table.columns:
        for word, count in summary_labels(column.cells).items():
            labelled = np.array([cell == word for cell in column.cells])
            if column.role in ("location", *PLACES, "depth_from"):
                found |= labelled
            elif count <= max(RARE * len(depth), 1):
                suspect |= labelled
    ordinary = np.flatnonzero(~found & ~suspect & np.isfinite(depth))
    longest = np.diff(depth[ordinary]).max(initial=0)
    for row in np.flatnonzero(suspect):
        k = np.searchsorted(ordinary, row)
        neighbours = [
            (ordinary[j], sign) for j, sign in ((k - 1, 1), (k, -1)) if 0 <= j < len(ordinary)
        ]
        found[row] = not any(
            0
            <= sign * (depth[row] - depth[other])
            <= (_LONGEST_STEP - 1 + abs(row - other)) * longest
            for other, sign in neighbours
        )
    return found


def _may_be_zero(table: Table, job: Job, column: Column) -> bool:
    """An effective cohesion may be zero, and so may a friction angle beside a cohesion."""
    roles = {each.role for each in table.columns}
    words = set(words_of(column.heading.name))
    if job.property == "friction_angle":
        return "cohesion" in roles
    is_effective = "effective" in words or bool(set("'′’") & set(column.heading.name))
    is_undrained = bool(words & {"su", "cu", "undrained"})
    return is_effective or ("friction_angle" in roles and not is_undrained)


def _names(
    table: Table, order: Values, x: Values | None, rows: Array, account: Account
) -> tuple[Array, dict[str, Column]]:
    """The sounding of each of the `rows`, and the columns that say so."""
    depth = order.numbers[rows]
    names = np.full(len(rows), table.sounding, object)
    location = naming_column(table, rows, depth, account)
    push = next((column for column in table.columns if column.role == "push"), None)
    if location is not None:
        names = filled_down(location.cells)[rows]
    elif not table.sounding:
        warn_of_unread_names(table, rows, account)
    if location is None or not location.role_stated:
        places = x.numbers[rows] if x is not None and x.present[rows].all() else None
        names = told_apart(names, depth, places, push, rows, account)
    return names, {role: each for role, each in (("location", location), ("push", push)) if each}


def _average_stages(table: Table, values: Array, reasons: Array, account: Account) -> None:
    """Stages of one specimen are not independent, so their mean is one reading."""
    kept = np.flatnonzero(reasons == "")
    stages = [kept[own] for _, own in rows_by_name(np.array(table.specimen)[kept]) if len(own) > 1]
    for rows in stages:
        values[rows[0]] = values[rows].mean()
        reasons[rows[1:]] = "being a later test stage, averaged with the first"
    if stages:
        account.say("Strength", f"the mean of the test stages (TESN) of {len(stages):,} specimens")


def _tell_roles(table: Table, used: dict[str, Column], account: Account) -> None:
    for role, column in used.items():
        unit = unit_of(column, role) if role not in ("location", "push") else ""
        account.say("Columns", f"{column.label!r} is {role}{f' in {unit}' if unit else ''}")
    unused = [each for each in table.columns if each not in used.values() and any(each.cells)]
    said = " ".join(account.statements.get("Left out", ()))
    if labels := [column.label for column in unused if repr(column.label) not in said]:
        account.say("Left out", quoted(labels))


def readings_of(table: Table, job: Job, account: Account) -> Readings:
    columns = choose_columns(job.path, table, job.property, job.cone is not None, account)
    values = read_values(job.path, table, columns, job.decimal)
    levels = Levels(job.path, table, columns, values, account)
    order = levels.settle_depth()
    reasons = order.faults.copy()
    reasons[_summary_rows(table, order.numbers)] = "being a total or an average"
    if ends_in_a_sum([part.numbers for part in values.values()]):
        reasons[-1] = "being the total of the rows above"
    for row, reason in table.skips.items():
        reasons[row] = reason
    rows = np.flatnonzero(reasons == "")
    levels.refuse_negative_depths(rows)
    names = np.full(len(reasons), "", object)
    names[rows], naming = _names(table, order, values.get("x"), rows, account)
    levels.settle_elevation(names[rows], rows)

    if job.cone is None:
        found = values[job.property]
        zero_is_real = _may_be_zero(table, job, columns[job.property])
    else:
        found = job.cone.strength(job.path, values, names, account)
        zero_is_real = False
    places = {role: values[role] for role in PLACES if role in values}
    for part in (found, *places.values()):
        reasons = np.where(reasons == "", part.faults, reasons)
    too_low = found.numbers < 0 if zero_is_real else found.numbers <= 0
    reasons[too_low & (reasons == "")] = "a value that is not above zero"
    numbers = found.numbers.copy()
    if table.specimen is not None:
        _average_stages(table, numbers, reasons, account)
    _tell_roles(table, naming | columns, account)
    is_named = "location" in naming or bool(table.sounding)
    numbers_at = {role: part.numbers for role, part in places.items()}
    tops = values["ground_level"].numbers if "ground_level" in values else numbers * np.nan
    return Readings(numbers, numbers_at, names, np.array(table.lines, int), reasons, tops, is_named)
