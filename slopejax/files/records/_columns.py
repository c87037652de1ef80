"""Decide which columns of a table hold the time and the acceleration of an earthquake record."""

import re
from pathlib import Path

from slopejax._errors import InputError
from slopejax.files._account import quoted
from slopejax.files._names import folded, terms, words_of
from slopejax.files.records._trace import ACCELERATION, TIME, spelled
from slopejax.files.tables._headers import Columns, Heading, Vocabulary

_NAMES = {
    "time": terms("t time times zeit temps tiempo tempo tijd 时间 время"),
    "acceleration": terms(
        "a ag ah ax ay acc accn accel acceleration accelerations beschleunigung aceleracion "
        "accelerazione aceleracao versnelling 加速度 ускорение"
    ),
}
_OTHERS = terms(
    "v vel velocity d disp displ displacement period frequency freq sa psa spectral step dt "
    "vertical vert up ud az z"
)
"""A column with any of these words holds neither time nor horizontal acceleration, whatever its unit.
"""
_LONGEST_HEADING = 100
"""Text with more characters than this is a remark, and not a heading."""


def unit_of(heading: Heading) -> str:
    """Return a heading's unit in its usual spelling, as typed if it is unknown, or "" if it has none."""
    text = heading.text[:_LONGEST_HEADING]
    bracketed = re.findall(r"[(\[]([^()\[\]]+)[)\]]", text)
    if not bracketed:
        ends = [text, *(text[cut.end() :] for cut in re.finditer(r"[\s_,/:]+", text))]
        spellings = (spelled(end.replace("_", "/")) for end in ends)
        return next((unit for unit in spellings if unit in ACCELERATION | TIME), heading.unit)
    return next((u for u in map(spelled, bracketed) if u in ACCELERATION | TIME), bracketed[-1])


def _role_of(heading: Heading) -> str | None:
    """Return "time", "acceleration" or None, going by the heading's unit and then by its words."""
    if len(heading.text) > _LONGEST_HEADING or (words := set(words_of(heading.text))) & _OTHERS:
        return None
    if (unit := unit_of(heading)) in ACCELERATION | TIME:
        return "time" if unit in TIME else "acceleration"
    named = [role for role, names in _NAMES.items() if words & names]
    return named[0] if len(named) == 1 else None


VOCABULARY = Vocabulary(_role_of, lambda roles: {"time", "acceleration"} <= roles)


def _requested_column(table: Columns, key: str, name_or_number: str | int) -> int:
    """Return the index of the column that the option `key` names, or gives by its number from 1."""
    for k, heading in enumerate(table.headings):
        if name_or_number == k + 1 or folded(str(name_or_number)) in (
            folded(heading.text),
            folded(heading.name),
        ):
            return k
    names = quoted(heading.text for heading in table.headings if heading.text) or "no names"
    raise InputError(
        key, f"got {name_or_number!r}; the file's {len(table.headings)} columns have {names}"
    )


def chosen_columns(
    path: Path, table: Columns, requested: dict[str, str | int], has_step: bool
) -> dict[str, int]:
    """Return the indices of the columns of "acceleration" and, if there is one, of "time".

    `requested` holds the user's choices, and `has_step` says that the user gave a time step. If the
    headings do not decide, a single column is acceleration, and two are time and acceleration.
    """
    chosen = {
        role: _requested_column(table, f"{role}_column", column)
        for role, column in requested.items()
    }
    if len(set(chosen.values())) < len(chosen):
        raise InputError("time_column", "it is the acceleration_column too")
    filled = [k for k, cells in enumerate(table.cells) if any(cells)]
    for role in (role for role in _NAMES if role not in chosen):
        named = [k for k in filled if _role_of(table.headings[k]) == role]
        if len(named := [k for k in named if k not in chosen.values()]) > 1:
            names = quoted(table.headings[k].text for k in named)
            raise InputError(str(path), f"{names} all hold {role}; name one as {role}_column")
        if named:
            chosen[role] = named[0]
    wanted = ["acceleration"] if has_step or len(filled) == 1 else list(_NAMES)
    missing = [role for role in wanted if role not in chosen]
    rest = [k for k in filled if k not in chosen.values()]
    has_other_quantity = any(set(words_of(table.headings[k].text)) & _OTHERS for k in rest)
    if missing and (len(rest) != len(missing) or has_other_quantity):
        advice = " and ".join(f"{role}_column" for role in missing)
        raise InputError(
            str(path),
            f"{table.place}: no column is clearly that of {' or '.join(missing)}; give {advice}, "
            "by name or by number from 1",
        )
    return chosen | dict(zip(missing, rest, strict=False))
