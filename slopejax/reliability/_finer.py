"""Rung 3 of the ladder, as a model offers it: a finer model of the same realisations."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from slopejax._arrays import Array
from slopejax._result import Json


class Lines(NamedTuple):
    """Line sampling along the unit vector `direction`. Each line gives one of the `probabilities`."""

    direction: Array
    probabilities: Array


class Freed(NamedTuple):
    """What the coarser model would find if its mechanisms could take any shape.

    `values` are those of some realisations. Any `lines` lead to a mechanism that may fail in others.
    """

    values: Array
    lines: Lines | None


class Comparison(NamedTuple):
    """The finer `values` of some realisations, which are not finite where there is none.

    They have two rows, for opposite draws of the detail that the finer model adds. Most of what that
    detail does cancels between the two, so fewer realisations are needed.

    If the model assumes a shape for its mechanisms, the first few realisations may be `freed` of it.
    """

    values: Array
    freed: Freed | None = None


class FinerModel(ABC):
    """It runs on the host and the CPU. A value is a ratio less 1, as F - 1 is."""

    left_over: ClassVar[float] = 0.1
    """Its own standard error, as a share of its root-mean-square distance from the coarser model. Most of
    that distance is scatter; its mean is about a third of it, and a third of that mean may be left."""

    @property
    @abstractmethod
    def corrects(self) -> bool:
        """Whether Pf should be corrected. If the user chose the resolution, its error is only reported."""

    @property
    @abstractmethod
    def superseded_warnings(self) -> tuple[str, ...]:
        """The model's guesses at the error of its resolution, which a correction makes untrue."""

    @abstractmethod
    def settings(self) -> Json:
        """The finer resolution."""

    @abstractmethod
    def compare(
        self,
        u: Array,
        mechanisms: Array,
        random: np.random.Generator,
        tolerance: float,
        frees: bool,
    ) -> Comparison:
        """For the columns of u, in which `mechanisms` govern.

        A search may leave the share `tolerance` of 1 + value unfound. `frees` asks for `freed` too.
        """
