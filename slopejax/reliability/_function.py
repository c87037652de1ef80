"""A user's own limit state: a JAX function, or a Python callable that wraps another program."""

import math
import threading
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array, floats, in_precision, take, to_numpy
from slopejax._errors import AnalysisError, InputError, check_choice, check_count
from slopejax.execution._compile import as_setup, compiled
from slopejax.execution._plan import TilePlan
from slopejax.fields._correlation import CorrelationModel
from slopejax.fields._distributions import Distribution, as_distribution
from slopejax.fields._grid import Stencil, grid_over
from slopejax.fields._karhunen_loeve import KarhunenLoeve, expand
from slopejax.fields._variables import Variables, build_variables
from slopejax.reliability._limit_state import Assessment, LimitState, verdict

_REMEMBERED = 200_000


class _OfVariables(LimitState):
    _variables: Variables | None
    _stencils: dict[str, Stencil]
    _y: Array
    _dimension: int = eqx.field(static=True)

    @property
    def dimension(self) -> int:
        return self._dimension

    def variables(self, u: Array) -> dict[str, Array]:
        """What the function receives at u: a number for a variable, an array for a field."""
        u = jnp.asarray(u, jnp.result_type(u, float))
        if self._variables is None:
            return {"u": u}
        variables, y = in_precision((self._variables, self._y), u.dtype)
        normals, values = variables.normals(u), variables.scalars(u)
        for name, stencil in self._stencils.items():
            values[name] = variables.value(name, normals, stencil, y.max() - y, y, 0)
        return values

    def _parts(self) -> list[tuple[str, Variables]]:
        return [] if self._variables is None else [("", self._variables)]

    def _realised(self, u: Array, mechanism: int) -> dict[str, Any]:
        return {name: value[()] for name, value in to_numpy(self.variables(u)).items()}


class FunctionLimitState(_OfVariables):
    """A JAX function of named variables. Make one with `function_limit_state`."""

    _function: Callable[..., Array] = eqx.field(static=True)

    @property
    def mechanisms(self) -> int:
        return jax.eval_shape(self.margins, jnp.zeros(self.dimension)).size

    def margins(self, u: Array, threshold: Array = 0.0) -> Array:
        values = self.variables(u)
        found = self._function(values["u"]) if self._variables is None else self._function(**values)
        return jnp.ravel(jnp.asarray(found)).astype(jnp.result_type(u, float)) - threshold

    def value(self, u: Array) -> Array:
        return self.margins(u).min()


class _Program:
    """Calls a function one point at a time, remembers its answers, and holds its first error."""

    def __init__(self, function: Callable[..., float], positional: bool, tolerant: bool) -> None:
        self.function, self.positional, self.tolerant = function, positional, tolerant
        self.calls, self.lock = 0, threading.Lock()
        self.answers: dict[bytes, float] = {}
        self.error: tuple[dict[str, Any], Exception] | None = None

    def _call(self, values: dict[str, Array]) -> float:
        key = b"".join(value.tobytes() for value in values.values())
        if key not in self.answers and self.error is None:
            given = {
                name: value.item() if value.ndim == 0 else value for name, value in values.items()
            }
            self.calls += 1
            try:
                answer = float(
                    self.function(given["u"]) if self.positional else self.function(**given)
                )
            except Exception as error:
                answer, self.error = math.nan, None if self.tolerant else (given, error)
            if len(self.answers) >= _REMEMBERED:
                del self.answers[next(iter(self.answers))]
            if self.error is None:
                self.answers[key] = answer
        return self.answers.get(key, math.nan)

    def __call__(self, batch: dict[str, Array]) -> Array:
        batch = {name: np.asarray(values, float) for name, values in batch.items()}
        with self.lock:
            rows = range(len(next(iter(batch.values()))))
            return np.array([self._call(take(batch, k)) for k in rows])


@compiled
def _variables_at(model: _OfVariables, u: Array) -> dict[str, Array]:
    return jax.vmap(model.variables)(u)


class ExternalLimitState(_OfVariables):
    """A plain Python callable. Make one with `function_limit_state(..., external=True)`."""

    _program: _Program = eqx.field(static=True)

    _differentiable: ClassVar[bool] = False

    @property
    def calls(self) -> int:
        """How many times the callable has been called. A repeated point is not asked again."""
        return self._program.calls

    def _batch(self, u: Array) -> Array:
        def call(values: dict[str, Array]) -> Array:
            return self._program(values).astype(np.float32)

        return jax.pure_callback(
            call, jax.ShapeDtypeStruct(u.shape[1:], np.float32), jax.vmap(self.variables, 1)(u)
        )

    def value(self, u: Array) -> Array:
        return self._batch(jnp.asarray(u)[:, None])[0]

    def test(self, u: Array, threshold: Array = 0.0, plan: TilePlan | None = None) -> Array:
        return verdict(self._batch(u) - threshold)

    def assess(self, u: Array, plan: TilePlan | None = None) -> Assessment:
        return Assessment(self._batch(u), jnp.zeros(u.shape[1], jnp.int32), None)

    def _values_on_host(self, u: Array) -> Array:
        values = self._program(to_numpy(_variables_at(self, u)))
        self._raise_pending()
        return values

    def _raise_pending(self) -> None:
        if (pending := self._program.error) is not None:
            self._program.error, (given, error) = None, pending
            raise AnalysisError(
                f"the function raised {error!r} at {given}; on_error='unsolved' would count such "
                "points as unsolved"
            ) from error


@as_setup
def function_limit_state(
    function: Callable[..., Any],
    variables: Mapping[str, float | Distribution] | int,
    *,
    correlation: Mapping[tuple[str, str], float] | None = None,
    correlation_space: str = "normal",
    points: Any = None,
    terms: int | None = None,
    external: bool = False,
    on_error: str = "raise",
) -> FunctionLimitState | ExternalLimitState:
    """A limit state from `function(**variables)`, which is negative at failure.

    If `variables` is a number, the function takes one vector of that many standard normals. A
    variable with a `spatial` model is a field of `terms` terms, and arrives as an array of its
    values at `points`, rows of (x, y); depth is measured from the highest point. A JAX function may
    return one margin for each mode of a series system.

    With `external` it is any Python callable that returns one number, and gradients are finite
    differences. NaN makes a sample unsolved; so does an exception, if `on_error` is "unsolved".
    """
    check_choice("on_error", on_error, ("raise", "unsolved"))
    check_choice("correlation_space", correlation_space, ("normal", "physical"))
    places = floats([(0, 0)] if points is None else points)
    if places.ndim != 2 or places.shape[1] != 2 or not np.isfinite(places).all():
        raise InputError("points", "it must be rows of finite (x, y)")

    def expansion(model: CorrelationModel) -> KarhunenLoeve:
        if points is None:
            raise InputError("points", "is missing; a variable with a spatial model needs them")
        return expand(model, grid_over(places, model), terms)

    built, stencils = None, {}
    if isinstance(variables, Mapping):
        laws = {name: as_distribution(name, law) for name, law in variables.items()}
        built = build_variables(laws, correlation, correlation_space == "physical", expansion)
        stencils = {
            n: to_numpy(f._grid.locate(*places.T))
            for n, f in built.fields().items()
            if laws[n].spatial
        }
    shared = (
        built,
        stencils,
        places[:, 1],
        built.dimension if built else check_count("variables", variables),
    )
    if external:
        return ExternalLimitState(
            *shared, _Program(function, built is None, on_error == "unsolved")
        )
    model = FunctionLimitState(*shared, function)
    try:
        model.mechanisms  # noqa: B018
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        reason = "JAX cannot trace it; write it with jax.numpy, or pass external=True"
        raise InputError("function", reason) from error
    return model
