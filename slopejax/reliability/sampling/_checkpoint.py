"""A sampling run's progress on disk: versioned JSON with a checksum.

Format 1 drew every sample plain. Format 2 adds `plain_until`, the directions V of the samples from
there on, and the model's `dimension`.
"""

import base64
import hashlib
import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import jax
import numpy as np

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax._result import Json
from slopejax._storage import read_bytes, require_writable, write_files
from slopejax.execution._plan import TilePlan
from slopejax.reliability._failures import assess
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability._offers import sampling_of
from slopejax.reliability.ladder._stream import PLAIN_SAMPLES, Stream
from slopejax.reliability.sampling._tally import Sums, Tally

FORMAT = 2
"""The version that is written. It rises when the contents change, as the module's docstring lists."""
_KIND = "slopejax checkpoint"
"""Tells a checkpoint from any other JSON file."""
_LIMIT = 200_000_000
"""Bytes read at most: ample for V and the kept failures, while a wrong file cannot fill the memory."""
_PROBES = 8
"""Samples whose values identify a user's function: few, as each may be a run of another program."""
_STORED_AS = "<f4"


def _checksum(state: Any) -> str:
    return hashlib.sha256(json.dumps(state, sort_keys=True).encode()).hexdigest()


def _encoded(directions: Array | None) -> str | None:
    """Bit for bit, because another machine's own V may differ in its rounding."""
    if directions is None:
        return None
    return base64.b64encode(directions.astype(_STORED_AS).tobytes()).decode()


def _decoded(text: str | None, dimension: int) -> Array | None:
    if text is None:
        return None
    return np.frombuffer(base64.b64decode(text), _STORED_AS).reshape(-1, dimension)


def _from_format_1(state: Json, dimension: int) -> Json:
    """All its samples are plain. Each had its fields made, and the pilot sets its grey zone anew."""
    tally = state["tally"]
    return state | {
        "tally": tally | {"realised": tally["samples"] if tally["examined"] else 0},
        "plain_until": max(tally["samples"], PLAIN_SAMPLES),
        "directions": None,
        "dimension": dimension,
    }


class Checkpoint:
    """The file of one run. A file that is refused is left as it is.

    It is `mixed` if some of its samples met another discretisation of the same problem.
    """

    def __init__(self, path: str | Path, model: LimitState, stream: Stream, plan: TilePlan) -> None:
        self.path = Path(path)
        require_writable(self.path.parent)
        identity = sampling_of(model).identity()
        if identity is None:
            # A function cannot be compared with another, so its values at a few samples stand for it.
            values = assess(model, stream.samples(np.arange(_PROBES)), plan).value
            identity = [model.dimension, [f"{value:.4g}" for value in values]]
        centres = [np.round(leaf, 2).tolist() for leaf in jax.tree.leaves(stream.mixture)]
        method = "monte-carlo" if stream.mixture is None else "importance"
        self.run = {"problem": _checksum(identity), "method": method, "seed": stream.seed}
        self.built = _checksum([sampling_of(model).discretisation(), centres])
        self.mixed = False

    def _refusal(self, reason: str) -> InputError:
        return InputError("checkpoint", f"{self.path} {reason}; it was left untouched")

    def require_absent(self) -> None:
        if self.path.exists():
            raise self._refusal("exists. Resume it, or name another file")

    def save(self, tally: Tally, stream: Stream) -> None:
        state = {
            "run": self.run,
            "tally": asdict(tally),
            "built": self.built,
            "mixed": self.mixed,
            "dimension": stream.dimension,
            "plain_until": stream.plain_until,
            "directions": _encoded(stream.directions),
        }
        data = {"kind": _KIND, "format": FORMAT, "checksum": _checksum(state), "state": state}
        write_files({self.path: json.dumps(data, allow_nan=False).encode()})

    def load(self, stream: Stream) -> tuple[Tally, Stream]:
        """The tally, and `stream` as it was when its samples were drawn."""
        try:
            data = json.loads(read_bytes(self.path, _LIMIT))
        except InputError as error:
            raise InputError("checkpoint", str(error)) from None
        except (ValueError, RecursionError):
            raise self._refusal("is damaged: it is not valid JSON") from None
        if not isinstance(data, dict) or data.get("kind") != _KIND:
            raise self._refusal("is no slopejax checkpoint")
        if data.get("format") not in (1, FORMAT):
            raise self._refusal(
                f"has format {data.get('format')!r}, and this slopejax reads formats 1 to {FORMAT}"
            )
        if data.get("checksum") != _checksum(state := data.get("state", {})):
            raise self._refusal("is damaged: its checksum is wrong")
        if data["format"] == 1:
            state = _from_format_1(state, stream.dimension)
        for key, own in self.run.items():
            if state["run"][key] != own:
                raise self._refusal(f"is from a run with another {key}")
        if state["dimension"] != stream.dimension:
            raise self._refusal(
                f"is from a model of {state['dimension']:,} random variables, and this one has "
                f"{stream.dimension:,}"
            )
        self.mixed = state["mixed"] or state["built"] != self.built
        sums = {key: Sums(**state["tally"][key]) for key in ("failed", "unsolved")}
        directions = _decoded(state["directions"], stream.dimension)
        stream = replace(stream, plain_until=state["plain_until"], directions=directions)
        return Tally(**state["tally"] | sums), stream
