"""Realisations that any state of a structure can meet, and the correction of its resolution."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from slopejax._arrays import Array
from slopejax._result import Json
from slopejax.execution._streams import Purpose
from slopejax.reliability._estimate import fall_per_beta
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability._offers import sampling_of
from slopejax.reliability.states._normals import SharedNormals


@dataclass(frozen=True, eq=False)
class State:
    """A `model` and its `rows` of the shared u. `judge` is the form of it that tests samples.

    `independent` names its variables that no other state shares.
    """

    model: LimitState
    rows: Array
    judge: Any
    independent: tuple[str, ...] = field(default=(), kw_only=True)


@dataclass(frozen=True)
class Correction:
    """A finer model's ln F less that of the sampled one, near failure.

    `beta_error` is the standard error that it leaves in beta. `report` is a result's `discretisation`.
    """

    shift: float = 0.0
    beta_error: float = 0.0
    scatter: float = math.inf
    """The deviation of ln F near failure."""
    report: Json | None = None
    warnings: tuple[str, ...] = ()

    @property
    def is_applied(self) -> bool:
        return self.report is not None and self.report["applied"]

    @property
    def is_measured(self) -> bool:
        return self.report is not None or self.scatter < math.inf

    @property
    def shift_error(self) -> float:
        return self.beta_error and self.beta_error * self.scatter

    @property
    def threshold(self) -> float:
        """The value of the sampled model below which the finer one fails."""
        return math.expm1(-self.shift)

    def error_of(self, pf: float) -> float:
        """The standard error that it leaves in a probability, as a share of that."""
        if not 0 < pf < 1:
            return 0.0
        return self.beta_error * fall_per_beta(pf)


class Ensemble(ABC):
    """Sample n of a seed has the same normals in every state, apart from a shift toward failure.

    Add every state before drawing, since a new variable changes the shapes of compiled code.
    """

    def __init__(self, seed: int) -> None:
        self.seed = seed
        self.normals = SharedNormals()

    @abstractmethod
    def state(self, model: LimitState, independent: Collection[str] = ()) -> State: ...

    @abstractmethod
    def proposal(self, aims: Sequence[State], purpose: Purpose = Purpose.SAMPLES) -> Any:
        """Draws that favour the failures of some states; with none, plain draws."""

    @abstractmethod
    def verdicts(
        self, state: State, proposal: Any, numbers: Array, threshold: float
    ) -> tuple[Array, Array]:
        """Of at least one sample: SAFE, FAILED or UNSOLVED, and the ratio of densities."""

    def identity(self) -> Any:
        """Return JSON data with any settings of the ensemble itself that a checkpoint must agree with."""
        return None

    def has_finer(self, state: State) -> bool:
        return sampling_of(state.model).finer() is not None

    @abstractmethod
    def correction(self, state: State, frees: bool = True) -> Correction:
        """From a pilot of its own. If it `frees`, it also compares circles with free shapes."""


def as_weights(log_weights: Array | None, count: int) -> Array:
    return np.ones(count) if log_weights is None else np.exp(log_weights.astype(float))
