"""The link between the standard normals u and the variables in their physical units.

These functions name and scale the entries of u, and convert values of single variables back to u.
FORM and Rosenblueth's method use them. A single variable is one that does not vary in space.
"""

from collections.abc import Callable

import numpy as np

from slopejax._arrays import Array
from slopejax.fields._variables import FieldGroup, Marginal, Variables

_Z = np.linspace(-12, 12, 24001)
"""The standard normal values at which a variable is tabulated. They reach past any β of interest,
in steps of 0.001 so that linear interpolation serves."""


def _is_scalar(group: FieldGroup) -> bool:
    """Return whether a group holds single variables, with no error in a mean and no conditioning."""
    return (
        group.fields[0]._grid.size == 1 and group.dimension == len(group.names) and not group.update
    )


def groups_of(variables: Variables) -> list[tuple[FieldGroup, slice]]:
    """Return each group, with the slice of u that it takes."""
    ends = np.cumsum([0, *(group.dimension for group in variables.groups)])
    return [(group, slice(*ends[k : k + 2])) for k, group in enumerate(variables.groups)]


def _curve(marginal: Marginal) -> Array:
    """Return the variable at each value of `_Z`, in standard deviations from its mean."""
    assert marginal.shape is not None
    mean = marginal.mean
    sd = marginal.sd + marginal.cov * abs(marginal.mean)
    if sd == 0 or mean == 0:
        mean = np.asarray(1.0)
        sd = marginal.cov + marginal.sd + 1e-6
    return (np.asarray(marginal.shape.from_normal(_Z, mean, sd)) - mean) / sd


def names_of(variables: Variables) -> list[str]:
    """Return, for each entry of u, the name of the property that it belongs to.

    Through a correlation, the entry may affect other properties too.
    """
    names = []
    for group in variables.groups:
        names += [name for name in group.names for _ in range(group.fields[0].terms)]
        tested = np.flatnonzero(np.abs(group.mean_errors).sum(axis=1))
        names += [group.names[k] for k in tested]
    return names


def scales_of(variables: Variables) -> Array:
    """Return, for each entry of u, sqrt(lambda) of its term over that of its field's first term.

    The scale is 1 for a single variable.
    """
    scales = np.ones(variables.dimension)
    for group, place in groups_of(variables):
        amplitudes = np.asarray(group.fields[0]._term_amplitudes())
        ratios = np.tile(amplitudes / amplitudes[0], len(group.names))
        scales[place][: len(ratios)] = ratios
    return scales


def at_deviations(variables: Variables, offsets: Array) -> Array:
    """Return the rows of u at which single variables lie `offsets` deviations from their means.

    The result has NaN where a distribution cannot reach the offset. The columns of other groups are
    copied from `offsets`.
    """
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
    """Return the rows of u after a step that is straight in physical units (iHLRF-x).

    Each single variable moves along a straight line in its physical unit. The units of a field are
    sqrt(lambda) xi, in which the step is the same as in u.
    """
    ahead = u + step
    here = u.copy()
    for group, place in groups_of(variables):
        if _is_scalar(group):
            z, dz = (np.asarray(group.mixing) @ rows[:, place].T for rows in (u, step))
            for k, name in enumerate(group.names):
                curve = _curve(variables.marginals[name])
                here[:, place][:, k] = np.interp(z[k], _Z, curve)
                slope = np.interp(z[k], _Z, np.gradient(curve, _Z))
                ahead[:, place][:, k] = here[:, place][:, k] + dz[k] * slope
    return at_deviations(variables, ahead)


def by_part(function: Callable[..., Array], parts: list[Variables], *rows: Array) -> Array:
    """Apply a function of this module to each set of variables, and join the results.

    Each set in `parts` gets its columns of every array in `rows`.
    """
    ends = np.cumsum([variables.dimension for variables in parts])[:-1]
    pieces = zip(parts, *(np.split(array, ends, axis=1) for array in rows), strict=True)
    return np.hstack([function(*piece) for piece in pieces])
