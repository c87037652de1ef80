"""How finely a problem is discretised."""

from dataclasses import dataclass

from slopejax._errors import InputError, check_count, check_number, check_pair


@dataclass(frozen=True, kw_only=True)
class Resolution:
    """Overrides for the defaults, which are chosen from the problem.

    `surfaces` is the size of the set that every realisation meets, and `slices` the number of
    slices before cuts at corners and layers. `cells` (horizontal, vertical) and either `terms` or
    the `variance` to retain apply to each random field. `refinement` multiplies the default
    surfaces, cells along each axis, and terms: 2 checks that a result has converged.
    """

    surfaces: int | None = None
    slices: int | None = None
    cells: tuple[int, int] | None = None
    terms: int | None = None
    variance: float | None = None
    refinement: float = 1.0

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
            if self.terms is not None:
                raise InputError("terms", "give terms or variance, not both")
        check_number("refinement", self.refinement, least=0.05, most=16)
