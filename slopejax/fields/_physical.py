"""Variables in their own units: names, sizes, and the way back to standard normals."""

from collections.abc import Callable

import numpy as np

from slopejax._arrays import Array
from slopejax.fields._variables import FieldGroup, Marginal, Variables

_Z = np.linspace(-12, 12, 24001)
"""Standard normal values at which a variable is tabulated: past any β of interest, in steps of 0.001 so
that linear interpolation serves."""


def _is_scalar(group: FieldGroup) -> bool:
    return (
        group.fields[0]._grid.size == 1 and group.dimension == len(group.names) and not group.update
    )


def groups_of(variables: Variables) -> list[tuple[FieldGroup, slice]]:
    """Each group, and its place in u."""
    ends = np.cumsum([0, *(group.dimension for group in variables.groups)])
    return [(group, slice(*ends[k : k + 2])) for k, group in enumerate(variables.groups)]


def _curve(marginal: Marginal) -> Array:
    """The variable at each of `_Z`, in deviations from its mean."""
    assert marginal.shape is not None
    mean = marginal.mean
    sd = marginal.sd + marginal.cov * abs(marginal.mean)
    if sd == 0 or mean == 0:
        mean = np.asarray(1.0)
        sd = marginal.cov + marginal.sd + 1e-6
    return (np.asarray(marginal.shape.from_normal(_Z, mean, sd)) - mean) / sd


def names_of(variables: Variables) -> list[str]:
    """For each entry of u, the property that it drives first."""
    names = []
    for group in variables.groups:
        names += [name for name in group.names for _ in range(group.fields[0].terms)]
        tested = np.flatnonzero(np.abs(group.mean_errors).sum(axis=1))
        names += [group.names[k] for k in tested]
    return names


def scales_of(variables: Variables) -> Array:
    """For each entry of u, sqrt(lambda) over that of its field's first term; 1 for a variable."""
    scales = np.ones(variables.dimension)
    for group, place in groups_of(variables):
        amplitudes = np.asarray(group.fields[0]._term_amplitudes())
        scales[place][: len(group.names) * len(amplitudes)] = np.tile(
            amplitudes / amplitudes[0], len(group.names)
        )
    return scales


def at_deviations(variables: Variables, offsets: Array) -> Array:
    """Rows of u at which single variables lie `offsets` deviations from their means; NaN if none."""
    u = np.array(offsets, float)
    for group, place in groups_of(variables):
        if _is_scalar(group):
            columns = zip(group.names, u[:, place].T, strict=True)
            z = [
                np.interp(x, _curve(variables.marginals[name]), _Z, np.nan, np.nan)
                for name, x in columns
            ]
            u[:, place] = (np.linalg.pinv(group.mixing) @ np.array(z)).T
    return u


def physical_step(variables: Variables, u: Array, step: Array) -> Array:
    """Rows of u after a step that is straight in each single variable's own units (iHLRF-x).

    For a field those units are sqrt(lambda) xi, in which the step is the same as in u.
    """
    ahead = u + step
    here = u.copy()
    for group, place in groups_of(variables):
        if _is_scalar(group):
            z, dz = (np.asarray(group.mixing) @ rows[:, place].T for rows in (u, step))
            for k, name in enumerate(group.names):
                curve = _curve(variables.marginals[name])
                here[:, place][:, k] = np.interp(z[k], _Z, curve)
                ahead[:, place][:, k] = here[:, place][:, k] + dz[k] * np.interp(
                    z[k], _Z, np.gradient(curve, _Z)
                )
    return at_deviations(variables, ahead)


def by_part(function: Callable[..., Array], parts: list[Variables], *rows: Array) -> Array:
    """Apply a function of this module to each set of variables, on its own columns of `rows`."""
    ends = np.cumsum([variables.dimension for variables in parts])[:-1]
    pieces = zip(parts, *(np.split(each, ends, axis=1) for each in rows), strict=True)
    return np.hstack([function(*piece) for piece in pieces])
