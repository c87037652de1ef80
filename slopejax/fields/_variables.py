"""Named random variables and fields, as one map from a vector u of standard normals.

`build_variables` makes a `Variables` from named distributions. Properties that are correlated with
each other form a `FieldGroup`, which turns its part of u into an underlying normal in each cell. A
`Marginal` then turns that normal into the property's value.
"""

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
    """A property's distribution at any one point, held as arrays.

    Attributes:
        mean: The mean where the trend starts. At a depth, the local mean is mean + gradient * depth.
        gradient: The growth of the mean with depth.
        datum: The elevation below which depth is measured, or None to measure it from the ground.
        sd: The constant part of the standard deviation, which is sd + cov * |local mean|.
        cov: The coefficient of variation.
        shape: The map from the underlying normal to the value, or None for a fixed property.
        patch: Changes to the mean, the standard deviation and the normal in each cell of the field.
        depth_range: The depths (top, bottom) between which the trend applies, if it has limits.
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
        """Return the depth below the datum or, if there is none, the given depth below the ground."""
        return depth if self.datum is None else self.datum - y

    def _within_range(self, depth: Array) -> Array:
        """Return clip(depth, top, bottom) - top, written so that it serves NumPy and JAX alike."""
        assert self.depth_range is not None
        top, bottom = self.depth_range
        return (abs(depth - top) - abs(depth - bottom) + bottom - top) / 2

    def moments(self, depth: Array, y: Array) -> tuple[Array, Array]:
        """Return the mean and the standard deviation at a depth below the ground and an elevation."""
        depth = self._below(depth, y)
        if self.depth_range is not None:
            depth = self._within_range(depth)
        mean = self.mean + self.gradient * depth
        return mean, self.sd + self.cov * abs(mean)


def marginal_of(law: Distribution, origin: float = 0.0) -> Marginal:
    """Return a distribution as a `Marginal`. `origin` is the elevation of the local y = 0."""
    datum = None if law.datum is None else floats(law.datum - origin)
    mean = floats(law.mean)
    gradient = floats(mean_gradient(law))
    sd = floats(law.sd or 0)
    cov = floats(law.cov or 0)
    depths = None if law.depth_range is None else floats(law.depth_range)
    return Marginal(mean, gradient, datum, sd, cov, law._shape(), depth_range=depths)


class Update(eqx.Module):
    """The change to a group's normals u that conditions them on measurements.

    u loses the share `shrink` of its component along each of the `directions`, and `shift` is then
    added.
    """

    shift: Float[Array, " dimension"]
    directions: Float[Array, "rank dimension"]
    shrink: Float[Array, " rank"]

    def shrunk(self, u: Array) -> Array:
        """Apply the update without its shift. This linear part is its own transpose."""
        return u - contracted(self.directions.T * self.shrink[None], contracted(self.directions, u))

    def __call__(self, u: Array) -> Array:
        return self.shift.reshape(-1, *[1] * (u.ndim - 1)) + self.shrunk(u)


def mixed(shares: Array, normals: Sequence[Array]) -> Array:
    """Return the sum of the members' independent `normals`, weighted by one row of a mixing matrix."""
    if len(normals) == 1:
        return normals[0]
    first, *others = (shares[k] * member_normals for k, member_normals in enumerate(normals))
    return sum(others, first)


class FieldGroup(eqx.Module):
    """Standard normal fields that share one expansion, and are cross-correlated term by term.

    Each field is a member of the group, and a single random variable is a field of one cell. From
    u, the group takes `terms` normals for each member in turn, and then one for each member whose
    mean has a sampling error.

    Attributes:
        fields: The expansion of each member.
        mixing: A matrix L such that L L^T is the correlation matrix of the members' normals.
        mean_errors: The weights with which the normals of the sampling errors add to each member.
        names: The name of each member's property.
        update: The conditioning on measurements, if there is any.
    """

    fields: tuple[KarhunenLoeve, ...]
    mixing: Float[Array, "members members"]
    mean_errors: Float[Array, "members tested"]
    names: tuple[str, ...] = eqx.field(static=True)
    update: Update | None = None

    @property
    def dimension(self) -> int:
        """The number of entries of u that the group takes."""
        return len(self.names) * self.fields[0].terms + self.mean_errors.shape[1]

    @property
    def cell_count(self) -> int:
        """The number of cells of all the members together."""
        return sum(map(cell_count, self.fields))

    def normals(self, u: Array) -> dict[str, Array]:
        """Return each member's normal field, shaped (cells, *samples), from the group's part of u."""
        terms = self.fields[0].terms
        members = len(self.names)
        u = u if self.update is None else self.update(u)
        independent = [u[k * terms : (k + 1) * terms] for k in range(members)]
        errors = u[members * terms :]
        normals = {}
        for i, (name, field) in enumerate(zip(self.names, self.fields, strict=True)):
            z = field._on_cells(mixed(self.mixing[i], independent))
            for k, error in enumerate(errors):
                z = z + self.mean_errors[i, k] * error[None]
            normals[name] = z
        return normals

    def pulled_back(self, gradients: Array) -> Array:
        """Turn derivatives with respect to the cells into those with respect to the group's part of u.

        `gradients` has the cells of each member in turn. It and the result have a column for each
        sample.
        """
        xp = library_of(gradients)
        by_cell = xp.split(gradients, np.cumsum([cell_count(field) for field in self.fields])[:-1])
        pairs = zip(self.fields, by_cell, strict=True)
        by_term = xp.stack([field._pulled_back(rows) for field, rows in pairs])
        by_term = contracted(self.mixing.T, by_term).reshape(-1, gradients.shape[1])
        by_error = contracted(self.mean_errors.T, xp.stack([rows.sum(axis=0) for rows in by_cell]))
        by_u = xp.concatenate([by_term, by_error])
        return by_u if self.update is None else self.update.shrunk(by_u)

    def loadings(self, name: str, cells: Array) -> Array:
        """Return the derivative of a member's normal in some cells with respect to the group's u.

        The result is a NumPy array shaped (cells, dimension).
        """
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
        """The number of entries of u that all the groups take."""
        return sum(group.dimension for group in self.groups)

    def fields(self) -> dict[str, KarhunenLoeve]:
        """Return the expansion of each random property, by name."""
        return {
            name: field
            for group in self.groups
            for name, field in zip(group.names, group.fields, strict=True)
        }

    def normals(self, u: Array) -> dict[str, Array]:
        """Return the underlying normal of each random property in its cells, by name."""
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
        """Return a property at some points, shaped (*points, *samples). A fixed one has one sample.

        Args:
            name: The property's name.
            normals: The underlying normals in the cells, as the method `normals` returns them.
            stencil: The cells of the points. If it is None, the result is the mean.
            depth: The depth of each point below the ground.
            y: The elevation of each point.
            batch_axes: The number of trailing axes that run over samples.
            gradient: A gradient for each sample, which replaces that of the marginal.
        """
        marginal = self.marginals[name]
        if gradient is None:
            mean, sd = (trailing(moment, batch_axes) for moment in marginal.moments(depth, y))
        else:
            drawn = replace(marginal, gradient=jnp.expand_dims(gradient, tuple(range(jnp.ndim(y)))))
            mean, sd = drawn.moments(trailing(depth, batch_axes), trailing(y, batch_axes))
        if marginal.shape is None or stencil is None:
            return mean
        z = stencil.read(normals[name])
        if not batch_axes and jnp.ndim(z):
            # Separated from the look-up by the barrier, the arithmetic vectorises along the points.
            z = jax.lax.optimization_barrier(z)
        if marginal.patch is not None:
            changes = [trailing(stencil.read(row), batch_axes) for row in marginal.patch]
            mean = mean + changes[0]
            sd = sd + changes[1]
            z = z + changes[2]
        retained = retained_share(self.fields()[name])
        return marginal.shape.from_normal(z, mean, sd, retained)

    def scalars(self, u: Array) -> dict[str, Array]:
        """Return the values of variables that do not vary in space, each shaped like a row of u."""
        normals = self.normals(u)
        only_cell = Stencil(jnp.zeros(1, jnp.int32), None)
        return {
            name: self.value(name, normals, only_cell, 0.0, 0.0, u.ndim - 1)
            for name in self.marginals
        }


def single_variable() -> KarhunenLoeve:
    """Return the expansion of a variable that does not vary in space: one cell and one term."""
    everywhere = Exponential(np.inf, dip=floats(0))
    return expand(everywhere, grid_over([(0, 0)], everywhere))


def correlated_sets(
    laws: Mapping[str, Distribution], pairs: Mapping[tuple[str, str], float], physical: bool
) -> list[tuple[list[str], Array]]:
    """Split the random properties into sets that are independent of each other.

    Return the names in each set, with the correlation matrix of their underlying normals.
    Correlated properties with different spatial models raise an InputError.
    """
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
    is_connected = np.linalg.matrix_power(linked + linked.T, len(names)) > 0
    distinct_sets = dict.fromkeys(tuple(np.flatnonzero(row)) for row in is_connected)
    members = [np.array(indices) for indices in distinct_sets]
    return [([names[k] for k in indices], matrix[np.ix_(indices, indices)]) for indices in members]


def build_variables(
    laws: Mapping[str, Distribution],
    pairs: Mapping[tuple[str, str], float] | None = None,
    physical: bool = False,
    expansion: Callable[[CorrelationModel], KarhunenLoeve] | None = None,
    origin: float = 0.0,
) -> Variables:
    """Return the `Variables` of some named distributions.

    Args:
        laws: The distribution of each property, by name.
        pairs: The correlation of each pair of properties that has one.
        physical: Whether the correlations are those of the properties themselves, and so need
            Nataf's conversion. Otherwise they are those of the underlying normals.
        expansion: A function that expands a distribution's `spatial` model. Without it, no property
            may vary in space.
        origin: The elevation of the local y = 0.
    """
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
