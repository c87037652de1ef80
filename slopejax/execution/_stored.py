"""Compiled programs on disk, where a later process finds them without tracing anything.

There are two kinds of file, and each is named by a hash:

    - A code file holds machine code. Its name comes from the traced form of the function, so the
      code is stored once, and outlives changes to the source that do not affect it.
    - An entry holds the name of a code file and the layout of the result. Its name comes from the
      source code and the types and shapes of the arguments, so it is found without tracing, which
      takes longer than most calls do.

A call has an entry only if it involves none of the user's code, since that may change unseen.
"""

import contextlib
import functools
import hashlib
import io
import os
import pickle
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jaxlib
import numpy as np
import scipy
from jax.experimental import serialize_executable
from jax.interpreters import partial_eval

from slopejax._arrays import HostData
from slopejax._errors import InputError
from slopejax._progress import logger
from slopejax._storage import write_files
from slopejax.execution._cache import PROGRAMS, in_background, source_digest, source_is_unchanged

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
"""The packages whose code the name of an entry accounts for, by their contents or by their version."""
_UNPICKLABLE = pickle.PicklingError, AttributeError, TypeError, ValueError, RecursionError


class _AnArray:
    """A marker for the place of an array among the leaves of a result."""


class Layout(NamedTuple):
    """The pytree structure and the leaves of a result, with a marker in place of each array."""

    structure: Any
    leaves: list[Any]

    @staticmethod
    def split(result: Any) -> tuple[list[Any], "Layout"]:
        """Return the arrays of a result, and the layout that can put them back."""
        leaves, structure = jax.tree.flatten(result)
        others = [_AnArray if eqx.is_array(leaf) else leaf for leaf in leaves]
        return list(filter(eqx.is_array, leaves)), Layout(structure, others)

    def joined(self, arrays: list[Any]) -> Any:
        """Return the result that has this layout and these arrays."""
        remaining = iter(arrays)
        leaves = [next(remaining) if leaf is _AnArray else leaf for leaf in self.leaves]
        return jax.tree.unflatten(self.structure, leaves)


@dataclass(frozen=True)
class Program:
    """A compiled function.

    Its `executable` maps arrays to a list of arrays, and `layout` turns that list into the result.
    """

    executable: Any
    layout: Layout

    def __call__(self, *arrays: Any) -> Any:
        return self.layout.joined(self.executable(*arrays))


def _is_own(named: Any) -> bool:
    """Return whether a class or a function comes from one of `_OWN_PACKAGES`."""
    return (getattr(named, "__module__", None) or "builtins").split(".")[0] in _OWN_PACKAGES


class _Describer(pickle.Pickler):
    """A pickler whose bytes describe a call, for the name of an entry.

    It refuses a class or a function of the user's, and leaves out what a `HostData` holds.
    """

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, HostData):
            return HostData, (None,)
        if isinstance(obj, jax.Device):
            return str, (str(obj),)
        if not _is_own(obj if isinstance(obj, type) or callable(obj) else type(obj)):
            raise pickle.PicklingError(f"{type(obj)} is not slopejax's own")
        return NotImplemented


def _read(path: Path) -> Any:
    """Return the object that is stored in a file, or None if the file is absent or damaged.

    The file starts with a line that holds a checksum of the rest.
    """
    try:
        checksum, _, content = path.read_bytes().partition(b"\n")
    except OSError:
        return None
    if checksum != hashlib.sha256(content).hexdigest().encode():
        return None
    with contextlib.suppress(OSError):
        os.utime(path)  # The files that were used longest ago are deleted first.
    return pickle.loads(content)


def _write(path: Path, content: bytes) -> None:
    """Write `content` to a file, after a line that holds its checksum."""
    with contextlib.suppress(InputError):  # A cache that cannot be written only costs time.
        write_files({path: hashlib.sha256(content).hexdigest().encode() + b"\n" + content})


class Store:
    """The programs in a `folder` that were compiled for one `device`, with the compiler's `options`."""

    def __init__(self, folder: Path, device: Any, options: Any) -> None:
        self.folder = folder / PROGRAMS
        self.device = device
        settings = sorted(
            (name, str(value)) for name, value in jax.config.values.items() if "cache" not in name
        )
        versions = [package.__version__ for package in (jax, jaxlib, eqx, np, scipy)]
        machine = device.id, device.device_kind, device.client.platform_version
        flags = os.environ.get("XLA_FLAGS", "")
        self.compiler = repr((versions, sys.version, machine, flags, options, settings)).encode()

    def _path(self, description: bytes) -> Path:
        return self.folder / hashlib.sha256(self.compiler + description).hexdigest()

    def entry_for(self, signature: Any) -> Path | None:
        """Return the path of a call's entry, which may not exist yet.

        Return None if the call involves a user's code, or values that its function has captured.
        """
        function, *call = signature
        if not _is_own(function) or getattr(function, "__closure__", True) is not None:
            return None
        name = function.__module__, function.__qualname__, function.__code__.co_firstlineno
        description = io.BytesIO()
        describer = _Describer(description)
        # Otherwise the bytes would depend on which equal objects are the same one.
        describer.fast = True
        try:
            describer.dump((source_digest(), name, call))
        except _UNPICKLABLE:
            return None
        return self._path(description.getvalue())

    def code_for(self, traced: Any, lowered: str) -> Path | None:
        """Return the path of the code file for a jaxpr and its lowered text.

        Return None if the code calls back into this process, since another could not run it.
        """
        if "callback" in lowered:
            return None
        # The text shows only the arguments that are used, and not which those are.
        used = partial_eval.dce_jaxpr(traced.jaxpr, [True] * len(traced.out_avals))[1]
        return self._path(f"{used} {traced.in_avals!r} {traced.out_avals!r} {lowered}".encode())

    def load_code(self, code: Path) -> Any:
        """Return the executable in a code file, or None if it is absent or cannot be loaded."""
        try:
            if (serialised := _read(code)) is None:
                return None
            content, of_arguments, of_results = serialised
            return serialize_executable.deserialize_and_load(
                content, of_arguments, of_results, self.device.client, [self.device]
            )
        except (pickle.UnpicklingError, jax.errors.JaxRuntimeError) as error:
            logger.info("A stored program could not be loaded, and is compiled again: %s", error)
            return None

    def load(self, entry: Path) -> Program | None:
        """Return the program that an entry names, or None if either file cannot be loaded."""
        if (content := _read(entry)) is None:
            return None
        name, skeleton = content
        if (executable := self.load_code(self.folder / name)) is None:
            return None
        leaves, structure = jax.tree.flatten(skeleton)
        return Program(executable, Layout(structure, leaves))

    def save_code(self, code: Path, executable: Any, lowered: str) -> None:
        """Write an executable to its code file in the background. Call this before it first runs."""
        serialise = functools.partial(serialize_executable.serialize, executable)
        # XLA cannot serialise a sort that has run, so a program that sorts is serialised at once.
        if "stablehlo.sort" in lowered or "top_k" in lowered:
            serialise = functools.cache(serialise)  # type: ignore[assignment]
            with contextlib.suppress(
                NotImplementedError, jax.errors.JaxRuntimeError, *_UNPICKLABLE
            ):
                serialise()
        in_background(lambda: _write(code, pickle.dumps(serialise())))

    def save_entry(self, entry: Path, code: Path, layout: Layout) -> None:
        """Write an entry that names a code file and holds the layout of the result."""
        # A module that was imported after the source changed is not what the entry's name describes.
        if source_is_unchanged():
            # The pytree structure of an Equinox module does not survive pickling, but the module
            # itself does, with markers in place of its arrays.
            skeleton = jax.tree.unflatten(layout.structure, layout.leaves)
            _write(entry, pickle.dumps((code.name, skeleton)))
