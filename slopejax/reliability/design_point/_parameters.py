"""A limit state's statistical parameters by name, and its margin as a function of them."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array
from slopejax.fields._karhunen_loeve import grid_of
from slopejax.fields._variables import FieldGroup, Marginal, Variables
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability._offers import parameters_of
from slopejax_kernels.kronecker import product

Patches = dict[str, Array]
"""By the key of a random property: changes to its mean, deviation and normal, in each cell."""

_AXES = ("horizontal", "vertical")


def with_marginals(model: LimitState, change: Any) -> LimitState:
    """The model with each marginal replaced by `change(key, marginal)`."""
    parts = [
        replace(
            variables,
            marginals={name: change(prefix + name, m) for name, m in variables.marginals.items()},
        )
        for prefix, variables in parameters_of(model).parts()
    ]
    return eqx.tree_at(
        lambda m: [variables for _, variables in parameters_of(m).parts()], model, parts
    )


def no_patches(model: LimitState) -> Patches:
    fields = [
        (prefix + name, f)
        for prefix, variables in parameters_of(model).parts()
        for name, f in variables.fields().items()
    ]
    return {key: np.zeros((3, grid_of(field).size)) for key, field in fields}


def patched(model: LimitState, patches: Patches) -> LimitState:
    return with_marginals(model, lambda key, marginal: replace(marginal, patch=patches.get(key)))


def _deviation(marginal: Marginal) -> Array:
    return marginal.sd + marginal.cov * abs(marginal.mean)


def moments_of(model: LimitState) -> dict[str, Array]:
    """Every mean, and the deviation of each random variable."""
    found = {}
    for prefix, variables in parameters_of(model).parts():
        for name, marginal in variables.marginals.items():
            found[f"{prefix}{name}.mean"] = marginal.mean
            if name in variables.fields():
                found[f"{prefix}{name}.sd"] = _deviation(marginal)
    return found


def with_moments(model: LimitState, moments: dict[str, Array]) -> LimitState:
    """A changed mean leaves the deviation alone. A changed deviation keeps its form with depth."""

    def change(key: str, marginal: Marginal) -> Marginal:
        mean = moments[f"{key}.mean"]
        if f"{key}.sd" not in moments:
            return replace(marginal, mean=mean)
        follows = (marginal.cov > 0) & (mean != 0)
        cov = jnp.where(
            follows, moments[f"{key}.sd"] / jnp.where(follows, jnp.abs(mean), 1), marginal.cov
        )
        return replace(marginal, mean=mean, cov=cov, sd=jnp.where(follows, 0, moments[f"{key}.sd"]))

    return with_marginals(model, change)


def _group_parameters(prefix: str, group: FieldGroup) -> dict[str, Array]:
    found = {}
    names = group.names
    cross = group.mixing @ group.mixing.T
    for axis, word in enumerate(_AXES):
        if group.fields[0].cells[axis] > 1:
            found[f"{prefix}{'+'.join(names)}.scale_of_fluctuation.{word}"] = group.fields[
                0
            ].model.scale_of_fluctuation[axis]
    for i, j in zip(*np.triu_indices(len(names), 1), strict=True):
        found[f"{prefix}correlation.{names[i]}.{names[j]}"] = cross[i, j]
    return found


def _stationary_groups(model: LimitState) -> list[tuple[str, FieldGroup]]:
    parts: list[tuple[str, Variables]] = parameters_of(model).parts()
    return [
        (prefix, group)
        for prefix, variables in parts
        for group in variables.groups
        if group.update is None
    ]


def correlations_of(model: LimitState) -> dict[str, Array]:
    """The scales of fluctuation and cross-correlations of the underlying normals."""
    return {
        k: v
        for prefix, group in _stationary_groups(model)
        for k, v in _group_parameters(prefix, group).items()
    }


def margin_variance(model: LimitState, slopes: Patches, correlations: dict[str, Array]) -> Array:
    """a^T C a, for the margin's `slopes` a by the normals in each cell, and their covariance C.

    This gives the effect of a scale of fluctuation without differentiating an eigenproblem.
    """
    total = jnp.zeros(())
    for prefix, group in _stationary_groups(model):
        field = group.fields[0]
        values = [correlations[key] for key in _group_parameters(prefix, group)]
        scales = jnp.stack([values.pop(0) if count > 1 else jnp.ones(()) for count in field.cells])
        rho = eqx.tree_at(lambda m: m.scale_of_fluctuation, field.model, scales)
        nodes = [
            jnp.asarray(
                grid_of(field).start[k] + grid_of(field).step[k] * jnp.arange(field.cells[k])
            )
            for k in (0, 1)
        ]
        across, down = (rho.along(k, nodes[k][:, None] - nodes[k][None]) for k in (0, 1))
        cross = (
            jnp.zeros((len(group.names),) * 2)
            .at[np.triu_indices(len(group.names), 1)]
            .set(jnp.array(values))
        )
        a = jnp.stack([slopes[prefix + name][2].reshape(field.cells) for name in group.names])
        spread = jax.vmap(
            lambda one, across=across, down=down: product(product(across, one), down)
        )(a)
        total += (
            (cross + cross.T + jnp.eye(len(a))) * (a[:, None] * spread[None]).sum(axis=(2, 3))
        ).sum()
    return total
