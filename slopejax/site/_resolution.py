"""How finely a problem is discretised."""

from dataclasses import dataclass, field

from slopejax._arrays import padded_size
from slopejax._errors import InputError, check_choice, check_count, check_number, check_pair
from slopejax.fields._karhunen_loeve import SOLVERS


class Padding:
    """Sizes for tables. If `shared` by several models, they leave room and are reused while they fit.

    If it `pins_fields`, each field keeps the cells and the terms that it had in the first model.
    """

    def __init__(self, shared: bool = False, pins_fields: bool = False) -> None:
        self.shared, self.sizes = shared, dict[object, int]()
        self.fields = dict[object, tuple[tuple[int, int], int]]() if pins_fields else None

    def size(self, key: object, needed: int) -> int:
        if not self.shared:
            return padded_size(needed)
        if needed > self.sizes.get(key, 0):
            self.sizes[key] = padded_size(needed + needed // 2)
        return self.sizes[key]


@dataclass(frozen=True, kw_only=True)
class Resolution:
    """Overrides for the defaults, which are chosen from the problem.

    `surfaces` is the size of the set that every realisation meets, and `slices` the number of
    slices before cuts at corners and layers. `cells` (horizontal, vertical) and the options of
    `karhunen_loeve` (`terms`, `variance`, `error`, `solver`) apply to each field.
    `refinement` multiplies the default
    surfaces, cells along each axis, and terms: 2 checks that a result has converged.
    """

    surfaces: int | None = None
    slices: int | None = None
    cells: tuple[int, int] | None = None
    terms: int | None = None
    variance: float | None = None
    error: float | None = None
    solver: str = "nystrom"
    refinement: float = 1.0
    _padding: Padding = field(default_factory=Padding, repr=False, compare=False)

    def __post_init__(self) -> None:
        for key, least, most in (
            ("surfaces", 1, 10**12),
            ("slices", 4, 2000),
            ("terms", 1, 10**12),
        ):
            if getattr(self, key) is not None:
                object.__setattr__(self, key, check_count(key, getattr(self, key), least, most))
        if self.cells is not None:
            counts = tuple(check_count("cells", n) for n in check_pair("cells", self.cells))
            object.__setattr__(self, "cells", counts)
        if self.variance is not None:
            check_number("variance", self.variance, above=0, most=1)
        if self.error is not None:
            check_number("error", self.error, above=0, below=1)
        if sum(given is not None for given in (self.terms, self.variance, self.error)) > 1:
            raise InputError("terms", "give only one of terms, variance and error")
        check_choice("solver", self.solver, SOLVERS)
        check_number("refinement", self.refinement, least=0.05, most=16)
