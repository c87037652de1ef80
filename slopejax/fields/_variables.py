"""Named random variables and fields as one map from a vector of standard normals."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from slopejax._arrays import Array, contracted, floats, library_of, trailing
from slopejax._errors import InputError
from slopejax.fields._correlation import CorrelationModel, Exponential
from slopejax.fields._distributions import Distribution, is_random, mean_gradient
from slopejax.fields._grid import Stencil, grid_over
from slopejax.fields._karhunen_loeve import KarhunenLoeve, cell_count, expand, retained_share
from slopejax.fields._nataf import correlation_matrix, mixing_matrix, normal_correlation
from slopejax.fields._shapes import Shape


class Marginal(eqx.Module):
    """A distribution as arrays: mean + gradient * depth, and deviation sd + cov * |mean|.

    `patch` holds changes to the mean, the deviation and the normal in each cell of the field.
    """

    mean: Float[Array, ""]
    gradient: Float[Array, ""]
    datum: Float[Array, ""] | None
    sd: Float[Array, ""]
    cov: Float[Array, ""]
    shape: Shape | None
    patch: Float[Array, "3 cells"] | None = None
    depth_range: Float[Array, "2"] | None = None

    def _below(self, depth: Array, y: Array) -> Array:
        """The depth that the gradient multiplies."""
        return depth if self.datum is None else self.datum - y

    def _within_range(self, depth: Array) -> Array:
        """A clip less its lower end, written so that it serves NumPy and JAX alike."""
        assert self.depth_range is not None
        top, bottom = self.depth_range
        return (abs(depth - top) - abs(depth - bottom) + bottom - top) / 2

    def moments(self, depth: Array, y: Array) -> tuple[Array, Array]:
        """The mean and deviation at a depth below the ground and an elevation."""
        depth = self._below(depth, y)
        if self.depth_range is not None:
            depth = self._within_range(depth)
        mean = self.mean + self.gradient * depth
        return mean, self.sd + self.cov * abs(mean)


def marginal_of(law: Distribution, origin: float = 0.0) -> Marginal:
    """`origin` is the elevation of y = 0."""
    datum = None if law.datum is None else floats(law.datum - origin)
    numbers = law.mean, mean_gradient(law), law.sd or 0, law.cov or 0
    mean, gradient, sd, cov = map(floats, numbers)
    depths = None if law.depth_range is None else floats(law.depth_range)
    return Marginal(mean, gradient, datum, sd, cov, law._shape(), depth_range=depths)


class Update(eqx.Module):
    """Conditioning: u becomes `shift` + u, less the share `shrink` of its part along each direction."""

    shift: Float[Array, " dimension"]
    directions: Float[Array, "rank dimension"]
    shrink: Float[Array, " rank"]

    def shrunk(self, u: Array) -> Array:
        """The linear part, which is its own transpose."""
        return u - contracted(self.directions.T * self.shrink[None], contracted(self.directions, u))

    def __call__(self, u: Array) -> Array:
        return self.shift.reshape(-1, *[1] * (u.ndim - 1)) + self.shrunk(u)


def mixed(shares: Array, normals: Sequence[Array]) -> Array:
    """One member's blend of the independent `normals` of all the members of a group."""
    if len(normals) == 1:
        return normals[0]
    first, *others = (shares[k] * own for k, own in enumerate(normals))
    return sum(others, first)


class FieldGroup(eqx.Module):
    """Standard normal fields with one expansion, cross-correlated term by term.

    A single random variable is a field of one cell. The group takes `terms` normals for each
    member in turn, then one for each member whose mean has a sampling error.
    """

    fields: tuple[KarhunenLoeve, ...]
    mixing: Float[Array, "members members"]
    mean_errors: Float[Array, "members tested"]
    names: tuple[str, ...] = eqx.field(static=True)
    update: Update | None = None

    @property
    def dimension(self) -> int:
        return len(self.names) * self.fields[0].terms + self.mean_errors.shape[1]

    @property
    def cell_count(self) -> int:
        """Of all its members together."""
        return sum(map(cell_count, self.fields))

    def normals(self, u: Array) -> dict[str, Array]:
        """Each member's normal field, shaped (cells, *samples), from the group's part of u."""
        terms = self.fields[0].terms
        members = len(self.names)
        u = u if self.update is None else self.update(u)
        own = [u[k * terms : (k + 1) * terms] for k in range(members)]
        errors = u[members * terms :]
        normals = {}
        for i, (name, field) in enumerate(zip(self.names, self.fields, strict=True)):
            z = field._on_cells(mixed(self.mixing[i], own))
            for k, error in enumerate(errors):
                z = z + self.mean_errors[i, k] * error[None]
            normals[name] = z
        return normals

    def pulled_back(self, gradients: Array) -> Array:
        """Derivatives by the group's part of u, from those by its members' cells in turn. In columns."""
        xp = library_of(gradients)
        by_cell = xp.split(gradients, np.cumsum([cell_count(field) for field in self.fields])[:-1])
        pairs = zip(self.fields, by_cell, strict=True)
        by_term = xp.stack([field._pulled_back(own) for field, own in pairs])
        by_term = contracted(self.mixing.T, by_term).reshape(-1, gradients.shape[1])
        by_error = contracted(self.mean_errors.T, xp.stack([own.sum(axis=0) for own in by_cell]))
        found = xp.concatenate([by_term, by_error])
        return found if self.update is None else self.update.shrunk(found)

    def loadings(self, name: str, cells: Array) -> Array:
        """The derivative of a member's normal in some cells by the group's part of u. On the host."""
        member = self.names.index(name)
        modes = self.fields[member]._modes_in(cells)
        errors = np.tile(self.mean_errors[member], (len(cells), 1))
        rows = np.hstack([*(share * modes for share in self.mixing[member]), errors])
        if self.update is None:
            return rows
        return (
            rows - (rows @ self.update.directions.T * self.update.shrink) @ self.update.directions
        )


class Variables(eqx.Module):
    """Named properties, random or not, that may be correlated with each other."""

    marginals: dict[str, Marginal]
    groups: tuple[FieldGroup, ...]

    @property
    def dimension(self) -> int:
        return sum(group.dimension for group in self.groups)

    def fields(self) -> dict[str, KarhunenLoeve]:
        """The expansion of each random property."""
        return {n: f for g in self.groups for n, f in zip(g.names, g.fields, strict=True)}

    def normals(self, u: Array) -> dict[str, Array]:
        """The underlying normal of each random property in its cells."""
        normals = {}
        start = 0
        for group in self.groups:
            normals.update(group.normals(u[start : start + group.dimension]))
            start += group.dimension
        return normals

    def value(
        self,
        name: str,
        normals: Mapping[str, Array],
        stencil: Stencil | None,
        depth: Array,
        y: Array,
        batch_axes: int,
        gradient: Array | None = None,
    ) -> Array:
        """A property at points, shaped (*points, *samples); a fixed one has one sample.

        A `gradient` for each sample replaces that of the marginal.
        """
        marginal = self.marginals[name]
        if gradient is None:
            mean, sd = (trailing(each, batch_axes) for each in marginal.moments(depth, y))
        else:
            drawn = replace(marginal, gradient=jnp.expand_dims(gradient, tuple(range(jnp.ndim(y)))))
            mean, sd = drawn.moments(trailing(depth, batch_axes), trailing(y, batch_axes))
        if marginal.shape is None or stencil is None:
            return mean
        z = stencil.read(normals[name])
        if not batch_axes and jnp.ndim(z):
            # Apart from the look-up, the arithmetic vectorises along the points.
            z = jax.lax.optimization_barrier(z)
        if marginal.patch is not None:
            changes = [trailing(stencil.read(row), batch_axes) for row in marginal.patch]
            mean = mean + changes[0]
            sd = sd + changes[1]
            z = z + changes[2]
        retained = retained_share(self.fields()[name])
        return marginal.shape.from_normal(z, mean, sd, retained)

    def scalars(self, u: Array) -> dict[str, Array]:
        """The values of variables that have no place, each shaped like a row of u."""
        normals = self.normals(u)
        here = Stencil(jnp.zeros(1, jnp.int32), None)
        return {n: self.value(n, normals, here, 0.0, 0.0, u.ndim - 1) for n in self.marginals}


def single_variable() -> KarhunenLoeve:
    everywhere = Exponential(np.inf, dip=floats(0))
    return expand(everywhere, grid_over([(0, 0)], everywhere))


def correlated_sets(
    laws: Mapping[str, Distribution], pairs: Mapping[tuple[str, str], float], physical: bool
) -> list[tuple[list[str], Array]]:
    """The random properties in independent sets, each with its normal correlation matrix."""
    random = {name: law for name, law in laws.items() if is_random(law)}
    names = list(random)
    matrix = correlation_matrix(random, pairs, physical)
    linked = np.eye(len(names))
    for first, second in pairs:
        linked[names.index(first), names.index(second)] = 1
        if not eqx.tree_equal(random[first].spatial, random[second].spatial):
            raise InputError(
                "correlation",
                f"between {first} and {second}: correlated properties must have the same spatial "
                "model and scales, or none",
            )
    reaches = np.linalg.matrix_power(linked + linked.T, len(names)) > 0
    members = [
        np.array(own) for own in dict.fromkeys(tuple(np.flatnonzero(row)) for row in reaches)
    ]
    return [([names[k] for k in own], matrix[np.ix_(own, own)]) for own in members]


def build_variables(
    laws: Mapping[str, Distribution],
    pairs: Mapping[tuple[str, str], float] | None = None,
    physical: bool = False,
    expansion: Callable[[CorrelationModel], KarhunenLoeve] | None = None,
    origin: float = 0.0,
) -> Variables:
    """`expansion` makes the field of a law with a `spatial` model; `physical` applies Nataf."""
    groups = []
    for names, matrix in correlated_sets(laws, pairs or {}, physical):
        members = [laws[name] for name in names]
        spatial = laws[names[0]].spatial
        if spatial is None:
            fields = [single_variable()] * len(names)
        elif expansion is None:
            raise InputError(f"{names[0]}.spatial", "this variable cannot vary in space")
        else:
            field = expansion(spatial)
            fields = [
                field._warped(normal_correlation(law, law)) if physical else field
                for law in members
            ]
        tested = [k for k, law in enumerate(members) if law.tests]
        errors = np.zeros((len(names), len(tested)))
        if tested:
            spread = np.array([float(members[k].tests or 1) ** -0.5 for k in tested])
            errors[tested] = spread[:, None] * mixing_matrix(matrix[np.ix_(tested, tested)])
        groups.append(FieldGroup(tuple(fields), mixing_matrix(matrix), errors, tuple(names)))
    return Variables({name: marginal_of(law, origin) for name, law in laws.items()}, tuple(groups))
