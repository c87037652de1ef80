"""Where the soil matters: maps of the sensitivity of beta (Lin et al.)."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array, to_numpy
from slopejax._errors import InputError, check_choice
from slopejax._result import Result, csv_text
from slopejax.execution._compile import as_setup, compiled
from slopejax.reliability._estimate import ModelResult
from slopejax.reliability._form import FormResult
from slopejax.reliability._sampled import SamplingResult
from slopejax.site._site import Site
from slopejax.stability._model import SiteLimitState
from slopejax.studies._boundary import system_slopes

_LISTED = 10


@dataclass(frozen=True, eq=False)
class SensitivityMap:
    """`mrsi` = sd d(beta)/d(mean) and `sdrsi` = sd d(beta)/d(sd), in the cells centred at `x`, `y`.

    Arrays are shaped (horizontal, vertical) and are per unit area; per unit length where the field
    varies along one axis. `cell_size` is that area or length. The errors are standard errors.
    """

    soil: int
    name: str
    x: Array
    y: Array
    cell_size: float
    mrsi: Array
    sdrsi: Array
    mrsi_error: Array | None = None
    sdrsi_error: Array | None = None


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SensitivityResult(Result):
    """`maps` by the key of each random property, and for FORM the ranked `derivatives` of beta."""

    reliability: ModelResult
    maps: dict[str, SensitivityMap]
    formula: str
    derivatives: list[dict[str, Any]] = field(default_factory=list)

    _figure: ClassVar[str] = "_sensitivity.plot_sensitivity"

    def _entries(self) -> dict[str, Any]:
        maps = {
            key: {k: v for k, v in vars(each).items() if v is not None}
            for key, each in self.maps.items()
        }
        return {
            "sensitivity_formula": self.formula,
            "sensitivity_maps": maps,
            "derivatives": self.derivatives,
        }

    def summary(self) -> list[tuple[str, str]]:
        rows = []
        for key, each in self.maps.items():
            peak, text = np.abs(each.mrsi).argmax(), "MRSI {:.3g}, SDRSI {:.3g} in all"
            places = [
                f"{axis} = {at.flat[peak]:.2f}"
                for axis, at in (("x", each.x), ("y", each.y))
                if np.ptp(at) > 1e-9
            ]
            text = text.format(
                *(values.sum() * each.cell_size for values in (each.mrsi, each.sdrsi))
            )
            rows.append((key, f"{text}; greatest at {', '.join(places)}" if places else text))
        for row in self.derivatives[:_LISTED]:
            rows.append(
                (
                    f"dβ/d {row['parameter']}",
                    f"{row['derivative']:+.4g}; 10% more gives {row['elasticity'] / 10:+.3f}",
                )
            )
        return rows

    def to_csv(self) -> str:
        """Every cell of every map."""
        columns: dict[str, list[Any]] = {
            "property": [key for key, each in self.maps.items() for _ in range(each.x.size)]
        }
        for name in ("x", "y", "mrsi", "sdrsi", "mrsi_error", "sdrsi_error"):
            parts = [
                np.full(each.x.shape, getattr(each, name), float).ravel()
                for each in self.maps.values()
            ]
            columns[name] = [value for part in parts for value in part]
        return csv_text(columns)


def _cell_moments(site: Site, soil: int, name: str) -> tuple[Array, Array]:
    x, y = site.soils[soil].fields()[name]._grid.centres()
    return site.soils[soil].marginals[name].moments(site.depth(x, y), y)


@compiled
def _deviations(site: Site) -> dict[str, Array]:
    return {
        f"soil.{k}.{name}": _cell_moments(site, k, name)[1]
        for k, group, _ in site.groups()
        for name in group.names
    }


@compiled
def _closed_form(site: Site, u: Array, alpha: Array) -> dict[str, Array]:
    """Lin's Eqs. 16 and 17 over each cell: chi sum(f_i alpha_i / sqrt(lambda_i)), chi = dz/d(moment)."""
    found, normals = {}, site.realise(u).normals
    for k, group, place in site.groups():
        own = alpha[place][: len(group.names) * group.fields[0].terms].reshape(len(group.names), -1)
        for name, expansion, mixed in zip(
            group.names, group.fields, jnp.linalg.pinv(group.mixing).T @ own, strict=True
        ):
            shape, moments = site.soils[k].marginals[name].shape, _cell_moments(site, k, name)
            assert shape is not None
            retained = (expansion._amplitudes**2).sum()
            by_z, *by_moment = jax.grad(
                lambda a, shape=shape, r=retained: shape.from_normal(*a, r).sum()
            )((normals[k][name], *moments))
            along = (
                expansion._on_cells(mixed / expansion._term_amplitudes() ** 2)
                / expansion._grid.size
            )
            found[f"soil.{k}.{name}"] = (
                -jnp.stack(by_moment) * (along / jnp.where(by_z > 0, by_z, jnp.inf))[None]
            )
    return found


@as_setup
def sensitivity(result: ModelResult, *, formula: str = "exact") -> SensitivityResult:
    """MRSI and SDRSI of every random property of a slope or footing.

    For a FORM result they are those of its design surface: `formula` is "exact", by
    differentiating beta at the design point, or "closed-form", Lin's projection of that on the
    field's terms. For a sampling result they are the whole system's, from its failures.
    """
    check_choice("formula", formula, ("exact", "closed-form"))
    model = getattr(result, "model", None)
    if (
        not isinstance(result, FormResult | SamplingResult)
        or not isinstance(model, SiteLimitState)
        or result.method == "fosm"
    ):
        raise InputError(
            "reliability.method",
            "sensitivity needs a slope or footing analysed by form, sorm or sampling",
        )
    site, notes = model._site, []
    errors: dict[str, Array] = {}
    derivatives: list[dict[str, Any]] = []
    if formula == "closed-form" and (isinstance(result, SamplingResult) or site.is_conditioned):
        raise InputError(
            "formula", "the closed form needs FORM, and fields without measurements; use exact"
        )
    if isinstance(result, SamplingResult):
        slopes, errors = system_slopes(result)
        if result.method == "subset":
            notes.append(
                "Subset simulation's failures are correlated, so the map's errors are understated."
            )
    else:
        slopes = (
            result._derivatives[1]
            if formula == "exact"
            else to_numpy(_closed_form(site, result.u, result.alpha))
        )
        rows = [
            {
                "parameter": k,
                "value": v,
                "derivative": result.derivatives[k],
                "elasticity": v * result.derivatives[k],
            }
            for k, v in result.parameters.items()
        ]
        derivatives = sorted(rows, key=lambda row: -abs(row["elasticity"]))
    maps, deviations = {}, to_numpy(_deviations(site))
    for k, group, _ in site.groups():
        grid = group.fields[0]._grid
        size = float(grid.step[np.array(grid.counts) > 1].prod())
        x, y = np.moveaxis(
            model._survey.held.frame.world(*grid.centres()).reshape(*grid.counts, 2), -1, 0
        )
        for name in group.names:
            key = f"soil.{k}.{name}"
            arrays = [
                row * deviations[key] / size
                for each in (slopes, errors)
                if each
                for row in each[key][:2]
            ]
            maps[key] = SensitivityMap(
                k, name, x, y, size, *(array.reshape(grid.counts) for array in arrays)
            )
    return SensitivityResult(
        reliability=result,
        maps=maps,
        formula=formula,
        derivatives=derivatives,
        warnings=tuple(notes),
    )
