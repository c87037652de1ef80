"""Where the soil matters: maps of the sensitivity of beta (Lin et al.)."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array, to_numpy
from slopejax._errors import InputError, check_choice
from slopejax._result import Json, Result, csv_text
from slopejax.execution._compile import as_setup, compiled
from slopejax.fields._karhunen_loeve import grid_of, inverse_on_cells, retained_share
from slopejax.reliability._estimate import ModelResult
from slopejax.reliability.design_point._form import FormResult, cell_derivatives
from slopejax.reliability.sampling._sampled import SamplingResult
from slopejax.site._site import Site
from slopejax.stability._site_model import SiteLimitState, setup_of, site_of
from slopejax.studies.sensitivity._boundary import system_slopes

_LISTED = 10
"""Derivatives in the summary, to keep it short. The result holds them all."""


@dataclass(frozen=True, eq=False)
class SensitivityMap:
    """The sensitivity of beta to one random property, cell by cell.

    Arrays are shaped (horizontal, vertical). The indices are per unit area, m2 or ft2; per unit
    length where the field varies along one axis.

    Attributes:
        soil: The number of the soil, from 0.
        name: The property, such as "cohesion".
        x: The x of the cells' centres, in m or ft.
        y: Their elevations, in m or ft.
        cell_size: The area or length of a cell; 1 for a single variable.
        mrsi: sd d(beta)/d(mean), for a change in that cell alone.
        sdrsi: sd d(beta)/d(sd), likewise.
        mrsi_error: The standard error of `mrsi` from sampling. None from FORM.
        sdrsi_error: The standard error of `sdrsi` from sampling. None from FORM.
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
    """Where the soil matters to beta, and which parameters matter most.

    Attributes:
        reliability: The result that was differentiated.
        maps: A map for each random property of a soil, by a key such as "soil.0.cohesion".
        formula: "exact" or "closed-form".
        derivatives: For FORM, each "parameter" with its "value", the "derivative" of beta by it,
            and their product, the "elasticity", by whose size they are ranked. Empty for sampling.
    """

    reliability: ModelResult
    maps: dict[str, SensitivityMap]
    formula: str
    derivatives: list[Json] = field(default_factory=list)

    _figure: ClassVar[str] = "_sensitivity.plot_sensitivity"

    def _entries(self) -> Json:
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
            peak = np.abs(each.mrsi).argmax()
            text = "MRSI {:.3g}, SDRSI {:.3g} in all"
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
        """Every cell of every map.

        Returns:
            CSV text with a row for each cell: its property, its place, the two indices and their
            errors.
        """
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
    x, y = grid_of(site.soils[soil].fields()[name]).centres()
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
    found = {}
    normals = site.realise(u).normals
    for k, group, place in site.groups():
        own = alpha[place][: len(group.names) * group.fields[0].terms].reshape(len(group.names), -1)
        for name, expansion, mixed in zip(
            group.names, group.fields, jnp.linalg.pinv(group.mixing).T @ own, strict=True
        ):
            shape = site.soils[k].marginals[name].shape
            moments = _cell_moments(site, k, name)
            assert shape is not None
            retained = retained_share(expansion)
            by_z, *by_moment = jax.grad(
                lambda a, shape=shape, r=retained: shape.from_normal(*a, r).sum()
            )((normals[k][name], *moments))
            along = inverse_on_cells(expansion, mixed)
            found[f"soil.{k}.{name}"] = (
                -jnp.stack(by_moment) * (along / jnp.where(by_z > 0, by_z, jnp.inf))[None]
            )
    return found


@as_setup
def sensitivity(result: ModelResult, *, formula: str = "exact") -> SensitivityResult:
    """MRSI and SDRSI of every random property of a slope or footing.

    MRSI = sd d(beta)/d(mean) and SDRSI = sd d(beta)/d(sd), for a change in one cell (Lin et al.).

    Args:
        result: From FORM or SORM, for the indices of its design surface; or from sampling, for the
            whole system's, which need at least 100 examined failures.
        formula: "exact" differentiates beta at the design point. "closed-form" is Lin's projection
            of that on the field's terms; it needs FORM, and fields without measurements.

    Returns:
        A map for each property and, for FORM, the ranked derivatives of beta.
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
    if hasattr(result, "pf_before"):
        raise InputError("result", "sensitivity needs a Pf that is not conditional on observations")
    site = site_of(model)
    notes = []
    errors: dict[str, Array] = {}
    derivatives: list[Json] = []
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
            cell_derivatives(result)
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
    maps = {}
    deviations = to_numpy(_deviations(site))
    for k, group, _ in site.groups():
        grid = grid_of(group.fields[0])
        size = float(grid.step[np.array(grid.counts) > 1].prod())
        x, y = np.moveaxis(
            setup_of(model).frame.world(*grid.centres()).reshape(*grid.counts, 2), -1, 0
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
