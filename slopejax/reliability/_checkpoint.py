"""A sampling run's progress on disk: versioned JSON with a checksum."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import jax
import numpy as np

from slopejax._errors import InputError
from slopejax._storage import read_bytes, require_writable, write_files
from slopejax.reliability._counting import Counter
from slopejax.reliability._failures import assess
from slopejax.reliability._screen import Audit
from slopejax.reliability._tally import Sums, Tally

FORMAT = 1
_KIND, _LIMIT, _PROBES = "slopejax checkpoint", 200_000_000, 8


def _checksum(state: Any) -> str:
    return hashlib.sha256(json.dumps(state, sort_keys=True).encode()).hexdigest()


class Checkpoint:
    """The file of one run. A file that is refused is left as it is.

    It is `mixed` if some of its samples met another discretisation of the same problem.
    """

    def __init__(self, path: str | Path, counter: Counter) -> None:
        self.path, model = Path(path), counter.model
        require_writable(self.path.parent)
        identity = model._identity()
        if identity is None:
            # A function cannot be compared with another, so its values at a few samples stand for it.
            values = assess(model, counter.samples(np.arange(_PROBES)), counter.plan).value
            identity = [model.dimension, [f"{value:.4g}" for value in values]]
        centres = [np.round(leaf, 2).tolist() for leaf in jax.tree.leaves(counter.mixture)]
        method = "monte-carlo" if counter.mixture is None else "importance"
        self.run = {"problem": _checksum(identity), "method": method, "seed": counter.seed}
        self.built = _checksum([model._discretisation(), centres])
        self.mixed = False

    def _refusal(self, reason: str) -> InputError:
        return InputError("checkpoint", f"{self.path} {reason}; it was left untouched")

    def require_absent(self) -> None:
        if self.path.exists():
            raise self._refusal("exists. Resume it, or name another file")

    def save(self, tally: Tally, audit: Audit | None) -> None:
        state: dict[str, Any] = {"run": self.run, "tally": asdict(tally)}
        state |= {"grey": audit and audit.grey, "built": self.built, "mixed": self.mixed}
        data = {"kind": _KIND, "format": FORMAT, "checksum": _checksum(state), "state": state}
        write_files({self.path: json.dumps(data, allow_nan=False).encode()})

    def load(self) -> tuple[Tally, Audit | None]:
        try:
            data = json.loads(read_bytes(self.path, _LIMIT))
        except InputError as error:
            raise InputError("checkpoint", str(error)) from None
        except (ValueError, RecursionError):
            raise self._refusal("is damaged: it is not valid JSON") from None
        if not isinstance(data, dict) or data.get("kind") != _KIND:
            raise self._refusal("is no slopejax checkpoint")
        if data.get("format") != FORMAT:
            raise self._refusal(
                f"has format {data.get('format')!r}, and this slopejax reads format {FORMAT}"
            )
        if data.get("checksum") != _checksum(state := data.get("state", {})):
            raise self._refusal("is damaged: its checksum is wrong")
        for key, own in self.run.items():
            if state["run"][key] != own:
                raise self._refusal(f"is from a run with another {key}")
        self.mixed = state["mixed"] or state["built"] != self.built
        tally = state["tally"] | {
            key: Sums(**state["tally"][key]) for key in ("failed", "unsolved")
        }
        return Tally(**tally), None if state["grey"] is None else Audit(state["grey"])
