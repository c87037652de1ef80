"""The progress of sampling on disk, as versioned JSON with a checksum.

A file holds one state. Every state names its `run` by the problem, the method and the seed, so that no other
run can take it up. A study that samples several times keeps the state of each of those runs under `parts`.

Format 1 held a run of Monte Carlo or importance sampling whose samples were all plain. Format 2 adds
`plain_until`, the directions V of the samples from there on, and the model's `dimension`. Format 3 adds
`parts`, and the `outcomes` of samples that are tested in several states of a slope. A file that needs
neither is still written in format 2.
"""

import base64
import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import InputError, check_flag
from slopejax._result import Caution, Json
from slopejax._storage import read_bytes, require_writable, write_files
from slopejax.execution._plan import TilePlan
from slopejax.reliability._failures import assess
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability._offers import sampling_of
from slopejax.reliability.ladder._stream import PLAIN_SAMPLES, Stream

FORMAT = 3
"""The latest format. It rises when the contents change, as the module's docstring lists."""
_KIND = "slopejax checkpoint"
"""This entry tells a checkpoint from any other JSON file."""
_LIMIT = 200_000_000
"""The most bytes in a file. That is ample for any usual run, while a wrong file cannot fill the memory."""
_PROBES = 8
"""The number of samples whose values identify a user's function. They are few, as each may run
another program."""

MIXED = Caution(
    "checkpoint-mixed",
    "Some of the checkpoint's samples met other surfaces or cells, from another release or "
    "machine. They are valid, but the count differs from that of one unbroken run.",
)
"""The warning for a checkpoint that holds samples of another discretisation of the same problem."""


def checksum(data: Any) -> str:
    """Return a digest of some JSON data."""
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()


def encoded(array: Array, dtype: str) -> str:
    """Return an array as text, bit for bit, since another machine would round its own differently."""
    return base64.b64encode(array.astype(dtype).tobytes()).decode()


def decoded(text: str, dtype: str) -> Array:
    """Return the flat array that `encoded` wrote."""
    return np.frombuffer(base64.b64decode(text), dtype)


def identity_of(model: LimitState, stream: Stream, plan: TilePlan) -> Any:
    """Return JSON data that tells the model's problem from any other, however it is discretised."""
    identity = sampling_of(model).identity()
    if identity is not None:
        return identity
    # A function cannot be compared with another, so its values at a few samples stand for it.
    probes = stream.samples(np.arange(_PROBES))
    return [model.dimension, [f"{value:.4g}" for value in assess(model, probes, plan).value]]


def _from_format_1(state: Json) -> Json:
    """Migrate a state whose samples are all plain, and all had their fields made."""
    tally = state["tally"]
    return state | {
        "tally": tally | {"realised": tally["samples"] if tally["examined"] else 0},
        "plain_until": max(tally["samples"], PLAIN_SAMPLES),
        "directions": None,
    }


def _refusal(path: Path, reason: str) -> InputError:
    return InputError("checkpoint", f"{path} {reason}; it was left untouched")


def _read(path: Path) -> Json:
    """Return the state in a checkpoint file, after checking its kind, its format and its checksum."""
    try:
        data = json.loads(read_bytes(path, _LIMIT))
    except InputError as error:
        raise InputError("checkpoint", str(error)) from None
    except (ValueError, RecursionError):
        raise _refusal(path, "is damaged: it is not valid JSON") from None
    if not isinstance(data, dict) or data.get("kind") != _KIND:
        raise _refusal(path, "is no slopejax checkpoint")
    version = data.get("format")
    if version not in range(1, FORMAT + 1):
        raise _refusal(
            path, f"has format {version!r}, and this slopejax reads formats 1 to {FORMAT}"
        )
    state = data.get("state", {})
    if data.get("checksum") != checksum(state):
        raise _refusal(path, "is damaged: its checksum is wrong")
    return _from_format_1(state) if version == 1 else state


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """The place of one run in a checkpoint file. A file that is refused is left as it is.

    Attributes:
        path: The file.
        whole: The state of the whole file.
        state: The state of this run, which is `whole` itself or one of the parts within it.
    """

    path: Path
    whole: Json
    state: Json

    def refusal(self, reason: str) -> InputError:
        """Return the error that refuses the file. The `reason` follows its name."""
        return _refusal(self.path, reason)

    def claim(self, problem: Any, method: str, seed: int) -> None:
        """Take this place for a run, or refuse the file if the place holds another run."""
        run = {"problem": checksum(problem), "method": method, "seed": seed}
        saved = self.state.setdefault("run", run)
        for key in "method", "problem", "seed":
            if saved[key] != run[key]:
                raise self.refusal(f"is from a run with another {key}")

    def is_mixed(self, built: str) -> bool:
        """Return whether any saved sample is from another discretisation than that with the
        checksum `built`.
        """
        return self.state.get("mixed", False) or self.state.get("built", built) != built

    def part(self, name: str) -> "Checkpoint":
        """Return the place of one of the runs that make up this one."""
        parts = self.state.setdefault("parts", {})
        return Checkpoint(self.path, self.whole, parts.setdefault(name, {}))

    def save(self, **entries: Any) -> None:
        """Put the entries into this run's state, and write the whole file."""
        self.state.update(entries)
        version = 2 if "tally" in self.whole else FORMAT
        data = {"kind": _KIND, "format": version, "checksum": checksum(self.whole)}
        content = json.dumps(data | {"state": self.whole}, allow_nan=False).encode()
        if len(content) > _LIMIT:
            raise self.refusal(f"would exceed {_LIMIT / 1e6:.0f} MB")
        write_files({self.path: content})


def opened(checkpoint: str | Path | Checkpoint | None, resume: bool) -> Checkpoint | None:
    """Return the checkpoint that a run is to use, if any. Unless it is resumed, the file must not exist."""
    if check_flag("resume", resume) and checkpoint is None:
        raise InputError("resume", "it needs a checkpoint to resume from")
    if checkpoint is None or isinstance(checkpoint, Checkpoint):
        return checkpoint
    path = Path(checkpoint)
    require_writable(path.parent)
    if not resume and path.exists():
        raise _refusal(path, "exists. Resume it, or name another file")
    state = _read(path) if resume else {}
    return Checkpoint(path, state, state)


def part_of(checkpoint: Checkpoint | None, name: str) -> Checkpoint | None:
    """Return a part of the checkpoint, or None if there is no checkpoint."""
    return None if checkpoint is None else checkpoint.part(name)
