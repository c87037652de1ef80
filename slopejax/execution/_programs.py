"""Whole programs kept on disk, for the few that a factor of safety needs.

JAX's own cache finds a program by its traced form, and tracing takes longer than a search for F
does. These are found by the source code and the arguments' structure, so nothing is traced. A
program is kept only if all of that is slopejax's own, since a user's code may change unseen.
"""

import contextlib
import functools
import hashlib
import io
import pickle
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jaxlib
from jax.experimental import serialize_executable

import slopejax_kernels
from slopejax._errors import InputError
from slopejax._progress import logger
from slopejax._storage import write_files
from slopejax.execution._cache import cache_folder

_OWN_PACKAGES = {
    "slopejax",
    "slopejax_kernels",
    "equinox",
    "jax",
    "jaxlib",
    "numpy",
    "builtins",
    "copyreg",
}
"""Whose code the key covers, by its contents or by its version."""


class _ForeignError(Exception):
    """An argument holds a class or a function of the user's."""


class _Describer(pickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        named = obj if isinstance(obj, type) or callable(obj) else type(obj)
        if (getattr(named, "__module__", None) or "builtins").split(".")[0] not in _OWN_PACKAGES:
            raise _ForeignError
        return NotImplemented


@functools.cache
def _source() -> str:
    digest = hashlib.sha256(f"{jaxlib.__version__} {eqx.__version__}".encode())
    for package in (Path(__file__).parents[1], Path(slopejax_kernels.__file__).parent):
        for path in sorted(package.rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _file_for(function: Callable[..., Any], signature: Any, folder: Path) -> Path | None:
    settings = {k: str(v) for k, v in jax.config.values.items() if "cache" not in k}
    described = io.BytesIO()
    describer = _Describer(described)
    describer.fast = (
        True  # Otherwise the bytes would depend on which equal objects are the same one.
    )
    try:
        describer.dump((_source(), function.__module__, function.__qualname__, settings, signature))
    except (_ForeignError, pickle.PicklingError, AttributeError, TypeError):
        return None
    return folder / "programs" / hashlib.sha256(described.getvalue()).hexdigest()


class _Program(NamedTuple):
    """An `executable` from arrays to a list of arrays, and the `structure` of the function's result."""

    executable: Any
    structure: Any

    def run(self, *arrays: Any) -> Any:
        return jax.tree.unflatten(self.structure, self.executable(*arrays))


def _loaded(path: Path, device: Any) -> _Program | None:
    """None if the file is absent or damaged. It starts with a checksum of the rest."""
    try:
        checksum, _, content = path.read_bytes().partition(b"\n")
        if checksum != hashlib.sha256(content).hexdigest().encode():
            return None
        (code, of_arguments, of_results), skeleton = pickle.loads(content)
        executable = serialize_executable.deserialize_and_load(
            code, of_arguments, of_results, backend=device.client, execution_devices=[device]
        )
    except FileNotFoundError:
        return None
    except (OSError, pickle.UnpicklingError, jax.errors.JaxRuntimeError) as error:
        logger.info("A kept program could not be loaded, and is compiled again: %s", error)
        return None
    return _Program(executable, jax.tree.structure(skeleton))


def _keep(path: Path, program: _Program) -> None:
    # The structure of a module does not survive pickling, but a module with 0 for each array does.
    skeleton = jax.tree.unflatten(program.structure, [0] * program.structure.num_leaves)
    # A cache that cannot be written only costs time.
    with contextlib.suppress(InputError, NotImplementedError):
        content = pickle.dumps((serialize_executable.serialize(program.executable), skeleton))
        write_files({path: hashlib.sha256(content).hexdigest().encode() + b"\n" + content})


def _kind(leaf: Any) -> Any:
    """All that compiled code knows of an argument."""
    if eqx.is_array(leaf):
        return leaf.shape, leaf.dtype.str, getattr(leaf, "weak_type", False)
    return type(leaf), leaf


class KeptPrograms:
    """Those of one function, which returns only arrays. `options` gives the compiler's."""

    def __init__(self, function: Callable[..., Any], options: Callable[[], dict[str, Any]]) -> None:
        self.function, self.options = function, options
        self.programs = dict[Any, _Program | None]()

    def bound(self, args: tuple[Any, ...], device: Any) -> Callable[[], Any] | None:
        """The call, ready to make; None if there is no cache, or the call cannot be kept."""
        leaves, structure = jax.tree.flatten(args)
        if (folder := cache_folder()) is None or any(
            isinstance(a, jax.core.Tracer) for a in leaves
        ):
            return None
        signature = structure, tuple(map(_kind, leaves)), jax.dtypes.canonicalize_dtype(float)
        if signature not in self.programs:
            path = _file_for(self.function, signature, folder)
            self.programs[signature] = (
                None
                if path is None
                else _loaded(path, device) or self._compiled(leaves, structure, path)
            )
        if (program := self.programs[signature]) is None:
            return None
        return functools.partial(program.run, *filter(eqx.is_array, leaves))

    def _compiled(self, leaves: list[Any], structure: Any, path: Path) -> _Program:
        returned = []

        def of_arrays(*arrays: Any) -> list[Any]:
            given = iter(arrays)
            own = [next(given) if eqx.is_array(leaf) else leaf for leaf in leaves]
            found, of_result = jax.tree.flatten(self.function(*jax.tree.unflatten(structure, own)))
            returned.append(of_result)
            return found

        # A program that came from JAX's own cache is serialised without its machine code. That cache
        # cannot hold one with a new name.
        of_arrays.__name__ = f"{self.function.__name__}_{uuid.uuid4().hex}"
        lowered = jax.jit(of_arrays).lower(*filter(eqx.is_array, leaves))
        program = _Program(lowered.compile(compiler_options=self.options()), returned[0])
        _keep(path, program)
        return program
