"""Optional knowledge about a model, which estimators may use beyond its values.

It comes in four small classes, each of which wraps a model and has safe defaults:

    `Sampling`      how to sample the model fast, and how a checkpoint recognises it
    `Smoothness`    what a search for design points may assume
    `Parameters`    the named variables behind u
    `Description`   how to report results in the model's terms

A kind of model provides one by registering a subclass, as in `@sampling_of.register(SurfaceSet)`.
An estimator gets it from `sampling_of(model)`, and knows nothing else of the model's kind.

The rungs named below are the stages of the ladder of shortcuts in docs/long-runs.md. Each sample is
screened by cheap approximations (rungs 0 and 1), and only those near failure reach the whole model.
"""

from dataclasses import dataclass
from functools import singledispatch
from typing import ClassVar, Generic, NamedTuple, Protocol, TypeVar

import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array
from slopejax._result import Json
from slopejax.execution._plan import TilePlan
from slopejax.fields._physical import by_part, names_of, physical_step, scales_of
from slopejax.fields._variables import Variables
from slopejax.reliability._finer import FinerModel
from slopejax.reliability._limit_state import Assessment, LimitState
from slopejax.reliability._screen import LeadingMargins, Screen

M = TypeVar("M", bound=LimitState, covariant=True)


@dataclass(frozen=True)
class _ModelWrapper(Generic[M]):
    """The base of the four classes, which holds the `model` that they describe."""

    model: M


class Sampling(_ModelWrapper[M]):
    """How to sample the model fast, and how a checkpoint recognises it."""

    tests_cheaply: ClassVar[bool] = False
    """Whether `test` costs much less than `assess`."""
    has_tuned_form: ClassVar[bool] = False
    """Whether `tuned` builds another object than the model, which may then be cached with the model."""
    has_linear_rung: ClassVar[bool] = True
    """Whether rung 0 is worth setting up, if the model has `leading` margins."""
    has_costly_shortcuts: ClassVar[bool] = False
    """Whether setting the shortcuts up solves thousands of costly samples, which a short run should skip."""
    skips_padding: ClassVar[bool] = False
    """Whether a tile that is not full costs less, so that work may be shared in smaller parts."""
    chunk: ClassVar[int] = 16384
    """The samples between two checks of the clock and the target. They take a fraction of a second
    on a CPU."""
    subsample: ClassVar[int | None] = None
    """The number of samples to solve for a problem that gives no `subsample`. A model sets it if
    the samplers' default would cost too much."""

    @property
    def screened_from(self) -> int:
        """The number of samples from which shortcuts repay their compilation."""
        return 2**16

    @property
    def pilot_samples(self) -> int:
        """The number of samples from which `auto_sampling` chooses its sampler. They cost less than the
        shortcuts do.
        """
        return self.screened_from // 4

    @property
    def pilot_pool(self) -> int:
        """The number of samples that the ladder's pilot sorts on real fields.

        It should be at least enough for some 200 of them to fail.
        """
        return max(self.chunk // 2, 2048)

    def padded(self) -> LimitState:
        """Return the model for use in traced code alone, padded to sizes that similar models share.

        The padding may repeat the last mechanism. To share compiled programs with those models,
        also take the synthesis of the fields out of it, with `Detached`.
        """
        return self.model

    def for_a_long_run(self) -> LimitState:
        """Return the same model, with a tuned form and a screen that are neither padded nor detached.

        They run faster, but share no compiled programs with other models.
        """
        return self.model

    def tuned(self) -> LimitState:
        """Return the tuned form, which is the `padded` model with only what `test` needs."""
        return self.padded()

    def screen(self) -> Screen | None:
        """Return a cheap approximation on real fields, for rung 1 of the ladder, if there is one."""
        return None

    def leading(self) -> LeadingMargins | None:
        """Return any margins that rung 0 of the ladder can linearise. They must leave no mode out."""
        return None

    def guide(self) -> LimitState | None:
        """Return any far cheaper model of the same realisations that fails about where this one does."""
        return None

    def finer(self) -> FinerModel | None:
        """Return the finer model that checks the resolution (rung 3), if there is one."""
        return None

    def examine(self, u: Array, plan: TilePlan) -> tuple[Assessment, dict[str, Array]]:
        """Return the result of `assess`, and named flags on each sample. This is traced by JAX.

        A flag marks the samples to which the model applied a special rule, such as clipping a
        strength.
        """
        return self.model.assess(u, plan), {}

    def bytes_per_sample(self) -> int:
        """Return a generous estimate of the memory that `test` takes for one sample."""
        return 16 * self.model.dimension + 8 * self.model.mechanisms

    def identity(self) -> object:
        """Return JSON data that is equal for equal problems, or None if only the values can tell."""
        return None

    def discretisation(self) -> object:
        """Return JSON data that changes if a release builds another model of the same problem."""
        return None

    def raise_pending(self) -> None:
        """Raise any error that occurred inside compiled code, where it could not be raised."""


class Smoothness(_ModelWrapper[M]):
    """What a search for design points may assume."""

    differentiable: ClassVar[bool] = True
    twice_differentiable: ClassVar[bool] = True
    may_hide_modes: ClassVar[bool] = True
    """Whether one margin may have several design points."""
    has_kinks: ClassVar[bool] = False
    """Whether a design point is likely to lie where the margin's gradient jumps."""
    least_tolerance: ClassVar[float] = 0.0
    """The closest that the model's gradients allow a design point to be found, in standard
    deviations. No search aims closer."""

    @property
    def searched(self) -> int:
        """The number of mechanisms, counted from the first, whose design points are sought."""
        return self.model.mechanisms

    def value_of(self, u: Array, mechanism: Array) -> Array:
        """Return the value of one mechanism, which for a slope is its F less 1.

        This is traced by JAX.
        """
        return self.model.margin(u, mechanism)

    def demand(self, u: Array, mechanism: Array) -> Array:
        """Return the demand S in F = R / S, up to a constant factor. This is traced by JAX."""
        return jnp.ones((), u.dtype)

    def values_on_host(self, u: Array) -> Array:
        """Return the value at each row of u, in float64, for a model that is not `differentiable`."""
        raise NotImplementedError


class OneModeEach(Smoothness[M]):
    """The smoothness of a model in which each margin has just one design point."""

    may_hide_modes: ClassVar[bool] = False


class Parameters(_ModelWrapper[M]):
    """The named variables behind u."""

    are_differentiable: ClassVar[bool] = True
    """Whether the model reads its variables' moments each time, so that it has derivatives by them."""

    def parts(self) -> list[tuple[str, Variables]]:
        """Return the sets of variables that make up u, in order, each with a prefix for its names."""
        return []

    def variable_names(self) -> list[str]:
        """Return the names of the variables in u.

        A model with no named ones has "u0", "u1" and so on.
        """
        names = [
            prefix + name for prefix, variables in self.parts() for name in names_of(variables)
        ]
        return names or [f"u{k}" for k in range(self.model.dimension)]

    def scales(self) -> Array:
        """Return the size of each variable in its own units."""
        scales = [scales_of(variables) for _, variables in self.parts()]
        return np.concatenate(scales) if scales else 1.0

    def physical_step(self, u: Array, step: Array) -> Array:
        """Return u after a `step` that is taken in the variables' own units."""
        parts = [variables for _, variables in self.parts()]
        return by_part(physical_step, parts, u, step) if parts else u + step


class FailedSamples(Protocol):
    """Failed samples: their u in columns, their mechanisms, and weights that sum to 1."""

    @property
    def u(self) -> Array: ...

    @property
    def mechanism(self) -> Array: ...

    @property
    def weight(self) -> Array: ...


class ValueName(NamedTuple):
    """How results report the limit state's value, such as F for F - 1.

    `key` is the JSON key, and `offset` is added to the value.
    """

    key: str
    offset: float


class ConsequenceName(NamedTuple):
    """The JSON `key` of a failure's consequence, such as the sliding volume, and its `unit`."""

    key: str
    unit: str


class Description(_ModelWrapper[M]):
    """How a result reports its findings in the model's terms. All of it runs on the host."""

    @property
    def stands_for_many(self) -> bool:
        """Whether one design point describes only a part of the ways to fail."""
        return self.model.mechanisms > 1

    def value_name(self) -> ValueName:
        """Return the name under which results report the model's value."""
        return ValueName("value", 0.0)

    def consequence_name(self) -> ConsequenceName:
        """Return the name and the unit under which results report a failure's consequence."""
        return ConsequenceName("consequence", "")

    def realised(self, u: Array, mechanism: int) -> Json:
        """Return the variables at u in their own units."""
        return {"u": u}

    def describe(self, u: Array, mechanism: int) -> Json | None:
        """Return JSON data that describes a mechanism in one realisation, if the model has any."""
        return None

    def surface_text(self, surface: Json) -> str:
        """Return a mechanism that `describe` gave, as text for a summary."""
        return str(surface)

    def locate(self, failures: FailedSamples) -> Json:
        """Return the JSON keys that say where the failures happen."""
        return {}

    def averages(self, failures: FailedSamples, batches: list[Array]) -> list[dict[str, Array]]:
        """Return, for each batch of u, the variables by their keys and in their own units.

        Each batch has a column for each of the `failures`. A field is averaged along the surface of
        that column's failure, and is NaN if the surface misses the field.
        """
        return [{f"u{k}": row for k, row in enumerate(u)} for u in batches]

    def explain(self, flag: str) -> str:
        """Return what a flag of `Sampling.examine` means, as a clause for a warning."""
        return flag

    def warnings(self) -> tuple[str, ...]:
        """Return the warnings that arose while the model was built."""
        return ()

    def settings(self) -> Json:
        """Return the resolution at which the model was built."""
        return {}


@singledispatch
def sampling_of(model: LimitState) -> Sampling[LimitState]:
    """Return what samplers may know about the model."""
    return Sampling(model)


@singledispatch
def smoothness_of(model: LimitState) -> Smoothness[LimitState]:
    """Return what a search for design points may assume about the model."""
    return Smoothness(model)


@singledispatch
def parameters_of(model: LimitState) -> Parameters[LimitState]:
    """Return the named variables behind the model's u."""
    return Parameters(model)


@singledispatch
def description_of(model: LimitState) -> Description[LimitState]:
    """Return the object that reports results in the model's terms."""
    return Description(model)
