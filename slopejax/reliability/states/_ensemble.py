"""The interface of an ensemble, which is a set of realisations that all the states of a structure share.

`SectionEnsemble` implements it for ordinary limit states, and `LongSlopes` for long slopes. A
`Correction` carries what a finer model found into the sampling of a state.
"""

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
    """One state of a structure within an ensemble.

    Attributes:
        model: Its limit state.
        rows: The rows of the shared u that the model reads.
        evaluator: The form of the model that tests samples fastest.
        independent: The names of its variables that no other state shares.
    """

    model: LimitState
    rows: Array
    evaluator: Any
    independent: tuple[str, ...] = field(default=(), kw_only=True)


@dataclass(frozen=True)
class Correction:
    """The correction of a state's F for the error of its resolution. The default is no correction.

    Attributes:
        shift: A finer model's ln F less that of the sampled model, near failure.
        beta_error: The standard error that the correction leaves in beta.
        scatter: The standard deviation of ln F near failure, or infinity if it was not measured.
        report: The finer model's report, which becomes a result's `discretisation`.
        warnings: The warnings of the pilot that measured the correction.
    """

    shift: float = 0.0
    beta_error: float = 0.0
    scatter: float = math.inf
    report: Json | None = None
    warnings: tuple[str, ...] = ()

    @property
    def is_applied(self) -> bool:
        """Whether a finer model's correction is applied, and not only reported."""
        return self.report is not None and self.report["applied"]

    @property
    def is_measured(self) -> bool:
        """Whether a pilot had enough failures to measure anything."""
        return self.report is not None or self.scatter < math.inf

    @property
    def shift_error(self) -> float:
        """The standard error of `shift`."""
        return self.beta_error and self.beta_error * self.scatter

    @property
    def threshold(self) -> float:
        """The value of the sampled model below which the finer one fails."""
        return math.expm1(-self.shift)

    def error_of(self, pf: float) -> float:
        """Return the standard error that the correction leaves in `pf`, as a share of it."""
        if not 0 < pf < 1:
            return 0.0
        return self.beta_error * fall_per_beta(pf)


class Ensemble(ABC):
    """Realisations that several states share.

    Sample n of a seed has the same normals in every state, apart from a shift toward failure.

    Add every state before drawing, since a new variable changes the shapes of compiled code.
    """

    def __init__(self, seed: int) -> None:
        self.seed = seed
        self.normals = SharedNormals()

    @abstractmethod
    def state(self, model: LimitState, independent: Collection[str] = ()) -> State:
        """Add a model to the ensemble, and return it as a state.

        Its variables that are named in `independent` are shared with no other state.
        """

    @abstractmethod
    def proposal(self, aims: Sequence[State], purpose: Purpose = Purpose.SAMPLES) -> Any:
        """Return a source of samples that favours the failures of the states `aims`.

        With no such states, the samples are plain standard normals.
        """

    @abstractmethod
    def verdicts(
        self, state: State, proposal: Any, numbers: Array, threshold: float
    ) -> tuple[Array, Array]:
        """Test the samples `numbers` of a proposal in one state. There must be at least one.

        A sample fails if its value is below `threshold`. Return each sample's verdict (SAFE, FAILED
        or UNSOLVED) and its weight, which is the ratio of densities.
        """

    def identity(self) -> Any:
        """Return JSON data with any settings of the ensemble itself that a checkpoint must agree with."""
        return None

    def has_finer(self, state: State) -> bool:
        """Return whether the state's model has a finer form that can check its resolution."""
        return sampling_of(state.model).finer() is not None

    @abstractmethod
    def correction(self, state: State, tries_free_shapes: bool = True) -> Correction:
        """Measure the state's correction in a separate pilot run.

        If `tries_free_shapes` is true, the pilot also compares circles with free shapes.
        """


def as_weights(log_weights: Array | None, count: int) -> Array:
    """Return the weights of `count` samples from their logarithms, or weights of 1 if there are none."""
    return np.ones(count) if log_weights is None else np.exp(log_weights.astype(float))
