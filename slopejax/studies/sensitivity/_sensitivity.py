"""Map the sensitivity of beta to the soil's properties, cell by cell (Lin et al.).

MRSI is the sensitivity index for the mean of a property in one cell, and SDRSI is that for its
standard deviation. FORM gives them at its design point, and `_boundary.py` gives them from the
failures of a sampling result.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array, to_numpy
from slopejax._errors import AnalysisError, InputError, check_choice
from slopejax._result import Caution, Json, Result
from slopejax._tables import Columns, Tabular, columns_of, extra
from slopejax.execution._compile import as_setup, compiled
from slopejax.fields._karhunen_loeve import inverse_on_cells, retained_share
from slopejax.reliability._estimate import ModelResult
from slopejax.reliability.design_point._form import FormResult
from slopejax.reliability.design_point._parameters import Patches
from slopejax.reliability.sampling._sampled import SamplingResult
from slopejax.reliability.states._updating import UpdatedResult
from slopejax.site._site import Site
from slopejax.stability._site_model import SiteLimitState
from slopejax.studies.sensitivity._boundary import system_derivatives
from slopejax.studies.sensitivity._observed import terms_of

if TYPE_CHECKING:
    import xarray

_INDICES = "mrsi", "sdrsi", "mrsi_error", "sdrsi_error"
"""The arrays of a map, apart from its coordinates."""
_LISTED = 10
"""The summary lists only this many derivatives, to stay short. The result holds them all."""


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
        sdrsi: sd d(beta)/d(sd), for a change in that cell alone.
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

    def to_xarray(self) -> "xarray.Dataset":
        """Return the map as an xarray `Dataset`. It needs the extra `xarray`.

        Returns:
            `mrsi`, `sdrsi` and any errors, over the dimensions `horizontal` and `vertical`. The
            coordinates `x` and `y` have both dimensions, since the cells of a dipping field are turned.
        """
        axes = "horizontal", "vertical"
        arrays = {name: getattr(self, name) for name in _INDICES}
        return extra("xarray").Dataset(
            {name: (axes, np.array(array)) for name, array in arrays.items() if array is not None},
            {"x": (axes, self.x), "y": (axes, self.y)},
            {"soil": self.soil, "property": self.name, "cell_size": self.cell_size},
        )


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SensitivityResult(Result, Tabular):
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
            key: {name: value for name, value in vars(field_map).items() if value is not None}
            for key, field_map in self.maps.items()
        }
        return {
            "sensitivity_formula": self.formula,
            "sensitivity_maps": maps,
            "derivatives": self.derivatives,
        }

    def summary(self) -> list[tuple[str, str]]:
        rows = []
        for key, field_map in self.maps.items():
            peak = np.abs(field_map.mrsi).argmax()
            totals = (
                values.sum() * field_map.cell_size for values in (field_map.mrsi, field_map.sdrsi)
            )
            text = "MRSI {:.3g}, SDRSI {:.3g} in all".format(*totals)
            places = [
                f"{axis} = {centres.flat[peak]:.2f}"
                for axis, centres in (("x", field_map.x), ("y", field_map.y))
                if np.ptp(centres) > 1e-9
            ]
            rows.append((key, f"{text}; greatest at {', '.join(places)}" if places else text))
        for row in self.derivatives[:_LISTED]:
            rows.append(
                (
                    f"dβ/d {row['parameter']}",
                    f"{row['derivative']:+.4g}; 10% more gives {row['elasticity'] / 10:+.3f}",
                )
            )
        return rows

    def _tables(self) -> dict[str, Columns]:
        """Return every cell of every map, and any derivatives by the parameters."""
        columns: dict[str, list[Any]] = {
            "property": [
                key for key, field_map in self.maps.items() for _ in range(field_map.x.size)
            ]
        }
        for name in ("x", "y", *_INDICES):
            by_map = [
                np.full(field_map.x.shape, getattr(field_map, name), float).ravel()
                for field_map in self.maps.values()
            ]
            columns[name] = [value for values in by_map for value in values]
        tables: dict[str, Columns] = {"sensitivity": columns}
        if self.derivatives:
            tables["derivatives"] = columns_of(self.derivatives)
        return tables


def _cell_moments(site: Site, soil: int, name: str) -> tuple[Array, Array]:
    """Return the mean and the standard deviation of a property at the centre of each of its cells."""
    x, y = site.soils[soil].fields()[name]._grid.centres()
    return site.soils[soil].marginals[name].moments(site.depth(x, y), y)


@compiled
def _deviations(site: Site) -> dict[str, Array]:
    """Return the standard deviation of every random property in each cell, by the property's key."""
    return {
        f"soil.{k}.{name}": _cell_moments(site, k, name)[1]
        for k, group, _ in site.groups()
        for name in group.names
    }


@compiled
def _closed_form(site: Site, u: Array, alpha: Array) -> dict[str, Array]:
    """Return the derivatives of beta by each cell's moments, from Lin's Eqs. 16 and 17.

    In each cell the derivative is chi sum(f_i alpha_i / sqrt(lambda_i)), where chi = dz/d(moment).
    """
    derivatives = {}
    normals = site.realise(u).normals
    for k, group, group_slice in site.groups():
        term_count = len(group.names) * group.fields[0].terms
        group_alpha = alpha[group_slice][:term_count].reshape(len(group.names), -1)
        by_property = jnp.linalg.pinv(group.mixing).T @ group_alpha
        for name, expansion, property_alpha in zip(
            group.names, group.fields, by_property, strict=True
        ):
            shape = site.soils[k].marginals[name].shape
            moments = _cell_moments(site, k, name)
            assert shape is not None
            retained = retained_share(expansion)
            by_z, *by_moment = jax.grad(
                lambda arguments, shape=shape, r=retained: shape.from_normal(*arguments, r).sum()
            )((normals[k][name], *moments))
            cell_sums = inverse_on_cells(expansion, property_alpha)
            derivatives[f"soil.{k}.{name}"] = (
                -jnp.stack(by_moment) * (cell_sums / jnp.where(by_z > 0, by_z, jnp.inf))[None]
            )
    return derivatives


def _updated_derivatives(result: Any) -> tuple[Patches, Patches]:
    """Return the `system_derivatives` of an `UpdatedResult`, for a change that is made in every state.

    The states' samples share their random numbers, so their errors are added in full.
    """
    if not 0 < result.pf < 1:
        raise AnalysisError(f"Pf after the observations is {result.pf:g}, so β has no derivatives")
    slopes: Patches = {}
    errors: Patches = {}
    for factor, alone, effects in terms_of(result):
        of_state, its_errors = system_derivatives(alone, effects)
        for key in slopes.keys() & of_state.keys() or of_state.keys():
            slopes[key] = slopes.get(key, 0) + factor * of_state[key]
            errors[key] = errors.get(key, 0) + factor * its_errors[key]
    return slopes, errors


@as_setup
def sensitivity(result: ModelResult, *, formula: str = "exact") -> SensitivityResult:
    """Map the MRSI and SDRSI of every random property of a slope or footing.

    MRSI = sd d(beta)/d(mean) and SDRSI = sd d(beta)/d(sd), for a change in one cell (Lin et al.).

    Args:
        result: A result from FORM or SORM gives the indices of its design surface. One from sampling
            gives those of the whole system, and needs at least 100 examined failures. After
            observations, each state is sampled again, and the change is made in all of them.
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
            "sensitivity needs a slope or footing analysed by form, sorm or sampling; for a terrain "
            "use terrain_maps",
        )
    site = model._site
    warnings = []
    errors: dict[str, Array] = {}
    derivatives: list[Json] = []
    if formula == "closed-form" and (isinstance(result, SamplingResult) or site.is_conditioned):
        raise InputError(
            "formula", "the closed form needs FORM, and fields without measurements; use exact"
        )
    if isinstance(result, SamplingResult):
        is_updated = isinstance(result, UpdatedResult)
        slopes, errors = _updated_derivatives(result) if is_updated else system_derivatives(result)
        if result.method == "subset" and not is_updated:
            text = (
                "Subset simulation's failures are correlated, so the map's errors are understated."
            )
            warnings.append(Caution("understated-errors", text, key="reliability.method"))
    else:
        slopes = (
            result._derivatives[1]
            if formula == "exact"
            else to_numpy(_closed_form(site, result.u, result.alpha))
        )
        rows = [
            {
                "parameter": parameter,
                "value": value,
                "derivative": result.derivatives[parameter],
                "elasticity": value * result.derivatives[parameter],
            }
            for parameter, value in result.parameters.items()
        ]
        derivatives = sorted(rows, key=lambda row: -abs(row["elasticity"]))
    maps = {}
    deviations = to_numpy(_deviations(site))
    for k, group, _ in site.groups():
        grid = group.fields[0]._grid
        cell_size = float(grid.step[np.array(grid.counts) > 1].prod())
        centres = model._setup.value.frame.world(*grid.centres()).reshape(*grid.counts, 2)
        x, y = np.moveaxis(centres, -1, 0)
        for name in group.names:
            key = f"soil.{k}.{name}"
            # These are MRSI and SDRSI, followed by their errors if the result was sampled.
            arrays = [
                row * deviations[key] / cell_size
                for by_key in (slopes, errors)
                if by_key
                for row in by_key[key][:2]
            ]
            maps[key] = SensitivityMap(
                k, name, x, y, cell_size, *(array.reshape(grid.counts) for array in arrays)
            )
    return SensitivityResult(
        reliability=result,
        maps=maps,
        formula=formula,
        derivatives=derivatives,
        warnings=tuple(warnings),
    )
