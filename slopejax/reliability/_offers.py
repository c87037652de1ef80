"""What a model may offer beyond its values: four small objects, each with safe defaults.

A kind of model offers one by registering a subclass, as in `@sampling_of.register(SurfaceSet)`.
An estimator asks for it with `sampling_of(model)`, and knows nothing else of the model's kind.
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
class _Offer(Generic[M]):
    model: M


class Sampling(_Offer[M]):
    """How to sample the model fast, and how a checkpoint knows it again."""

    tests_cheaply: ClassVar[bool] = False
    """Whether `test` costs much less than `assess`."""
    has_tuned_form: ClassVar[bool] = False
    has_linear_rung: ClassVar[bool] = True
    """Whether rung 0 is worth setting up, if the model has `leading` margins."""
    skips_padding: ClassVar[bool] = False
    """Whether a tile that is not full costs less, so that work may be shared in smaller parts."""
    chunk: ClassVar[int] = 16384
    """Samples between two looks at the clock and the target: a fraction of a second on a CPU."""
    subsample: ClassVar[int | None] = None
    """For a problem that gives no `subsample`, if the samplers' own default would cost too much."""

    @property
    def screened_from(self) -> int:
        """The number of samples from which shortcuts repay their compilation."""
        return 2**16

    @property
    def pilot_pool(self) -> int:
        """Samples that the ladder's pilot sorts on real fields: at least enough for some 200 to fail."""
        return max(self.chunk // 2, 2048)

    def padded(self) -> LimitState:
        """The model for traced code alone, in sizes that similar models share.

        It may repeat its last mechanism. To share its programs, have its fields `Detached`.
        """
        return self.model

    def for_a_long_run(self) -> LimitState:
        """The same model, whose tuned form and screen are not padded or detached, and so are quicker."""
        return self.model

    def tuned(self) -> LimitState:
        """The `padded` model with only what `test` needs."""
        return self.padded()

    def screen(self) -> Screen | None:
        """Rung 1 of the ladder."""
        return None

    def leading(self) -> LeadingMargins | None:
        """The margins that rung 0 of the ladder linearises. They must leave no mode out."""
        return None

    def guide(self) -> LimitState | None:
        """A far cheaper model of the same realisations, which fails about where this one does."""
        return None

    def finer(self) -> FinerModel | None:
        """Rung 3 of the ladder."""
        return None

    def examine(self, u: Array, plan: TilePlan) -> tuple[Assessment, dict[str, Array]]:
        """Traced: `assess`, and flags on each sample, by name, for rules that the model applied."""
        return self.model.assess(u, plan), {}

    def bytes_per_sample(self) -> int:
        """A generous estimate of the memory that `test` takes."""
        return 16 * self.model.dimension + 8 * self.model.mechanisms

    def identity(self) -> object:
        """JSON data that is equal for equal problems; None if only the values can tell."""
        return None

    def discretisation(self) -> object:
        """JSON data that changes if a release builds another model of the same problem."""
        return None

    def raise_pending(self) -> None:
        """Raise an error that was met inside compiled code."""


class Smoothness(_Offer[M]):
    """What a search for design points may assume."""

    differentiable: ClassVar[bool] = True
    twice_differentiable: ClassVar[bool] = True
    may_hide_modes: ClassVar[bool] = True
    """Whether one margin may have several design points."""
    least_tolerance: ClassVar[float] = 0.0
    """In deviations: no design point is sought more closely than the model's gradients allow."""

    @property
    def searched(self) -> int:
        """How many of the first mechanisms have their design points sought."""
        return self.model.mechanisms

    def value_of(self, u: Array, mechanism: Array) -> Array:
        """Traced: the value of one mechanism; for a slope, its F less 1."""
        return self.model.margin(u, mechanism)

    def demand(self, u: Array, mechanism: Array) -> Array:
        """Traced: S in F = R / S, up to a constant factor."""
        return jnp.ones((), u.dtype)

    def values_on_host(self, u: Array) -> Array:
        """For a model that is not `differentiable`: its value at each row of u, in float64."""
        raise NotImplementedError


class OneModeEach(Smoothness[M]):
    """Each margin has one design point."""

    may_hide_modes: ClassVar[bool] = False


class Parameters(_Offer[M]):
    """The named variables behind u."""

    def parts(self) -> list[tuple[str, Variables]]:
        """The variables that make up u, in order, each set with a prefix for its names."""
        return []

    def variable_names(self) -> list[str]:
        names = [prefix + name for prefix, part in self.parts() for name in names_of(part)]
        return names or [f"u{k}" for k in range(self.model.dimension)]

    def scales(self) -> Array:
        """The size of each variable in its own units."""
        scales = [scales_of(part) for _, part in self.parts()]
        return np.concatenate(scales) if scales else 1.0

    def physical_step(self, u: Array, step: Array) -> Array:
        """u after a `step` that is taken in the variables' own units."""
        parts = [part for _, part in self.parts()]
        return by_part(physical_step, parts, u, step) if parts else u + step


class FailedSamples(Protocol):
    """Their u in columns, each one's mechanism, and weights that sum to 1."""

    @property
    def u(self) -> Array: ...

    @property
    def mechanism(self) -> Array: ...

    @property
    def weight(self) -> Array: ...


class ValueName(NamedTuple):
    """The JSON key of the value as users know it, and what to add to the value to get it."""

    key: str
    offset: float


class ConsequenceName(NamedTuple):
    key: str
    unit: str


class Description(_Offer[M]):
    """How a result speaks the model's language. All of it runs on the host."""

    @property
    def stands_for_many(self) -> bool:
        """Whether one design point describes only a part of the ways to fail."""
        return self.model.mechanisms > 1

    def value_name(self) -> ValueName:
        return ValueName("value", 0.0)

    def consequence_name(self) -> ConsequenceName:
        return ConsequenceName("consequence", "")

    def realised(self, u: Array, mechanism: int) -> Json:
        """The variables at u in their own units."""
        return {"u": u}

    def describe(self, u: Array, mechanism: int) -> Json | None:
        """A mechanism in one realisation."""
        return None

    def surface_text(self, surface: Json) -> str:
        return str(surface)

    def locate(self, failures: FailedSamples) -> Json:
        """Where the failures happen."""
        return {}

    def averages(self, failures: FailedSamples, batches: list[Array]) -> list[dict[str, Array]]:
        """For each batch of u, the variables by their keys and in their own units.

        A field is averaged where the failure of the same column lies, and is NaN if that misses it.
        """
        return [{f"u{k}": row for k, row in enumerate(u)} for u in batches]

    def explain(self, flag: str) -> str:
        """What a flag of `Sampling.examine` means, as a clause for a warning."""
        return flag

    def warnings(self) -> tuple[str, ...]:
        return ()

    def settings(self) -> Json:
        """The resolution at which the model was built."""
        return {}


@singledispatch
def sampling_of(model: LimitState) -> Sampling[LimitState]:
    return Sampling(model)


@singledispatch
def smoothness_of(model: LimitState) -> Smoothness[LimitState]:
    return Smoothness(model)


@singledispatch
def parameters_of(model: LimitState) -> Parameters[LimitState]:
    return Parameters(model)


@singledispatch
def description_of(model: LimitState) -> Description[LimitState]:
    return Description(model)
