"""The seam between models and estimators."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from slopejax._arrays import Array, Model
from slopejax.execution._plan import TilePlan
from slopejax.fields._physical import by_part, names_of, physical_step, scales_of
from slopejax.fields._variables import Variables
from slopejax.reliability._screen import LeadingMargins, Screen

if TYPE_CHECKING:
    from slopejax.reliability._failures import Failures

SAFE, FAILED, UNSOLVED = 0, 1, 2


class Assessment(eqx.Module):
    """For each sample of a batch: its value, the mechanism that has it, and its consequence."""

    value: Float[Array, " samples"]
    mechanism: Int[Array, " samples"]
    consequence: Float[Array, " samples"] | None


def verdict(margin: Array) -> Array:
    """FAILED where the margin is negative, UNSOLVED where it is NaN, otherwise SAFE."""
    return jnp.where(margin < 0, FAILED, jnp.where(jnp.isnan(margin), UNSOLVED, SAFE)).astype(
        "int8"
    )


class LimitState(Model):
    """A function of independent standard normals `u` that is negative at failure.

    A subclass gives `dimension` and `value`; the rest have defaults built on them. All of these
    are pure functions that `jit`, `vmap` and `grad` accept. A batch of `u` is shaped
    (dimension, samples).
    """

    _differentiable: ClassVar[bool] = True
    _twice_differentiable: ClassVar[bool] = True
    _tests_cheaply: ClassVar[bool] = False
    """Whether `test` costs much less than `assess`."""
    _may_hide_modes: ClassVar[bool] = True
    """Whether one margin may have several design points."""
    _chunk: ClassVar[int] = 16384

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The length of u."""

    @abstractmethod
    def value(self, u: Array) -> Array:
        """One number, negative at failure: for a slope, the least factor of safety less 1."""

    @property
    def mechanisms(self) -> int:
        """The number of ways to fail: for a slope, its slip surfaces."""
        return 1

    def margins(self, u: Array, threshold: Array = 0.0) -> Array:
        """One for each mechanism, negative where that mechanism's value is below `threshold`."""
        return (self.value(u) - threshold)[None]

    def margin(self, u: Array, mechanism: Array, threshold: Array = 0.0) -> Array:
        """The margin of one mechanism."""
        return self.margins(u, threshold)[mechanism]

    def consequence(self, u: Array) -> Array | None:
        """The size of the failure, if the model has one: for a slope, the sliding volume."""
        return None

    def test(self, u: Array, threshold: Array = 0.0, plan: TilePlan | None = None) -> Array:
        """For a batch: 1 where any margin is negative, 0 where none is, 2 where that is unknown."""
        margins = jax.vmap(lambda one: self.margins(one, threshold), in_axes=1)(u)
        return jnp.where((margins < 0).any(axis=1), FAILED, verdict(margins.min(axis=1)))

    def assess(self, u: Array, plan: TilePlan | None = None) -> Assessment:
        """The value of each sample in a batch, its governing mechanism and its consequence."""

        def assess_one(one: Array) -> Assessment:
            value = self.value(one)
            return Assessment(value, self.margins(one, value).argmin(), self.consequence(one))

        return jax.vmap(assess_one, in_axes=1)(u)

    def _examine(self, u: Array, plan: TilePlan) -> tuple[Assessment, dict[str, Array]]:
        """`assess`, and flags on each sample, by name, for rules that the model had to apply."""
        return self.assess(u, plan), {}

    def _value_of(self, u: Array, mechanism: Array) -> Array:
        """The value of one mechanism: for a slope, its F less 1."""
        return self.margin(u, mechanism)

    def _demand(self, u: Array, mechanism: Array) -> Array:
        """S in F = R / S, up to a constant factor."""
        return jnp.ones((), u.dtype)

    # The rest run on the host, and let a result speak the model's language.

    @property
    def _stands_for_many(self) -> bool:
        """Whether one design point describes only a part of the ways to fail."""
        return self.mechanisms > 1

    @property
    def _searched(self) -> int:
        """How many of the first mechanisms have their design points sought."""
        return self.mechanisms

    @property
    def _screened_from(self) -> int:
        """The number of samples from which shortcuts repay their compilation."""
        return 2**16

    def _tuned(self) -> "LimitState":
        """The model with only what `test` needs."""
        return self

    def _screen(self) -> Screen | None:
        return None

    def _leading(self) -> LeadingMargins | None:
        """The margins that rung 0 of the ladder linearises. They must leave no mode out."""
        return None

    def _bytes_per_sample(self) -> int:
        """A generous estimate of the memory that `test` takes."""
        return 16 * self.dimension + 8 * self.mechanisms

    def _identity(self) -> Any:
        """JSON data that is equal for equal problems; None if only the values can tell."""
        return None

    def _discretisation(self) -> Any:
        """JSON data that changes if a release builds another model of the same problem."""
        return None

    def _values_on_host(self, u: Array) -> Array:
        """For a model that is not `_differentiable`: its value at each row of u, in float64."""
        raise NotImplementedError

    def _raise_pending(self) -> None:
        """Raise an error that was met inside compiled code."""

    def _parts(self) -> list[tuple[str, Variables]]:
        """The variables that make up u, in order, each set with a prefix for its names."""
        return []

    def _variable_names(self) -> list[str]:
        names = [
            prefix + name for prefix, variables in self._parts() for name in names_of(variables)
        ]
        return names or [f"u{k}" for k in range(self.dimension)]

    def _scales(self) -> Array:
        return (
            np.concatenate([scales_of(variables) for _, variables in self._parts()])
            if self._parts()
            else 1.0
        )

    def _physical_step(self, u: Array, step: Array) -> Array:
        parts = [variables for _, variables in self._parts()]
        return by_part(physical_step, parts, u, step) if parts else u + step

    def _realised(self, u: Array, mechanism: int) -> dict[str, Any]:
        """The variables at u in their own units, as JSON data."""
        return {"u": u}

    def _surface_text(self, surface: dict[str, Any]) -> str:
        return str(surface)

    def _explain(self, flag: str) -> str:
        """What a flag of `_examine` means, as a clause for a warning."""
        return flag

    def _warnings(self) -> tuple[str, ...]:
        return ()

    def _settings(self) -> dict[str, Any]:
        """The resolution at which the model was built."""
        return {}

    def _describe(self, u: Array, mechanism: int) -> dict[str, Any] | None:
        """A mechanism in one realisation, as JSON data."""
        return None

    def _locate(self, failures: "Failures") -> dict[str, Any]:
        """JSON keys that say where the failures happen."""
        return {}

    def _consequence_name(self) -> tuple[str, str]:
        """The JSON key of the consequence, and its unit."""
        return "consequence", ""

    def _value_name(self) -> tuple[str, float]:
        """The JSON key of the value as users know it, and what to add to the value to get it."""
        return "value", 0.0
