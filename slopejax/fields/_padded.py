"""Fields padded to sizes that similar fields share. They serve traced code, with the same values.

A grid gains cells beyond its far ends, which repeat the last ones. An expansion gains modes and terms
of no amplitude, so it ignores whatever normals it is given for them.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float

from slopejax._arrays import Array, pad_to, with_zeros
from slopejax.execution._sizes import size_for
from slopejax.fields._karhunen_loeve import KarhunenLoeve
from slopejax.fields._variables import FieldGroup, Update, Variables

_FEW = 16
"""So many cells or modes along an axis, or so many terms, cost next to nothing."""


class _OnCells(eqx.Module):
    """All that traced code reads of a basis."""

    on_cells: Float[Array, "cells modes"]


def blocks_of(group: FieldGroup) -> list[int]:
    """The lengths of the parts of a group's u: the terms of each member, then the errors of means."""
    return [group.fields[0].terms] * len(group.names) + [group.mean_errors.shape[1]]


def _padded_field(field: KarhunenLoeve, table: tuple[object, ...]) -> KarhunenLoeve:
    def size_along(axis: int, part: str, needed: int) -> int:
        return size_for((*table, part, axis), needed, _FEW) if field.cells[axis] > 1 else 1

    bases: Any = ()
    for axis, basis in enumerate(field._bases):
        cells, modes = basis.on_cells.shape
        on_cells = pad_to(basis.on_cells, size_along(axis, "cells", cells))
        # One mode is spare, so that the last slot has no amplitude and can hold the added terms.
        bases += (_OnCells(with_zeros(on_cells, size_along(axis, "modes", modes + 1), axis=1)),)
    counts, modes = zip(*(basis.on_cells.shape for basis in bases), strict=True)
    added = size_for((*table, "terms"), field.terms, _FEW) - field.terms
    last_slot = np.array(modes, np.int32)[:, None] - 1

    def by_slot(values: Array) -> Array:
        return with_zeros(with_zeros(values, modes[1]), modes[0], axis=1)

    return replace(
        field,
        _grid=replace(field._grid, counts=counts, used=np.array(field.cells, np.int32)),
        _bases=bases,
        _modes=np.hstack([field._modes, np.repeat(last_slot, added, axis=1)]),
        _slots=by_slot(field._slots),
        _amplitudes=by_slot(field._amplitudes),
    )


def _padded_update(update: Update, places: Array, dimension: int, rank: int) -> Update:
    """`places` are those of the group's normals among the `dimension` of the padded group."""
    shift = np.zeros(dimension)
    shift[places] = update.shift
    directions = np.zeros((rank, dimension))
    directions[: len(update.directions), places] = update.directions
    return Update(shift, directions, with_zeros(update.shrink, rank))


def _padded_group(group: FieldGroup, table: tuple[object, ...]) -> FieldGroup:
    if group.fields[0]._grid.size == 1:
        return group
    padded = replace(group, fields=tuple(_padded_field(field, table) for field in group.fields))
    if group.update is None:
        return padded
    starts = np.cumsum([0, *blocks_of(padded)[:-1]])
    blocks = zip(starts, blocks_of(group), strict=True)
    places = np.concatenate([start + np.arange(length) for start, length in blocks])
    rank = size_for((*table, "rank"), len(group.update.shrink))
    return replace(padded, update=_padded_update(group.update, places, padded.dimension, rank))


def padded_variables(variables: Variables, table: tuple[object, ...]) -> Variables:
    """`table` names them for `size_for`. Each of their blocks of u may grow."""
    groups = tuple(_padded_group(group, (*table, group.names)) for group in variables.groups)
    marginals = dict(variables.marginals)
    for group, padded in zip(variables.groups, groups, strict=True):
        counts = padded.fields[0].cells
        for name in group.names:
            if (patch := marginals[name].patch) is not None:
                patch = np.reshape(patch, (len(patch), *group.fields[0].cells))
                patch = pad_to(pad_to(patch, counts[0], axis=1), counts[1], axis=2)
                marginals[name] = replace(marginals[name], patch=patch.reshape(len(patch), -1))
    return Variables(marginals, groups)


def renumbered(cells: Array, counts: Sequence[int], new_counts: Sequence[int]) -> Array:
    """The numbers that some cells have once their grid has gained or lost its padding."""
    first, second = np.divmod(cells, int(counts[1]))
    return first * int(new_counts[1]) + second
