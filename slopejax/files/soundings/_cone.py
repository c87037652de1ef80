"""Calculate undrained strength from a cone test.

The strength is su = (qt - σv) / Nkt (Lunne, Robertson & Powell 1997).
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax.files._account import Account, listed, quoted
from slopejax.files.soundings._identity import rows_by_name
from slopejax.files.soundings._values import MISSING, Values


@dataclass(frozen=True)
class Cone:
    """The user's settings for turning cone resistance into undrained strength.

    Attributes:
        nkt: The cone factor, Nkt.
        unit_weight: The soil's unit weight in kN/m3, which times the depth gives σv.
        area_ratio: The cone's area ratio, a. If it is given, it overrides the file's.
    """

    nkt: float
    unit_weight: float | None
    area_ratio: float | None

    def strength(
        self, path: Path, values: dict[str, Values], names: Array, account: Account
    ) -> Values:
        """Return su in kPa for each row, from the `values` by role and the `names` of the soundings."""
        if self.unit_weight is None:
            raise InputError(
                "unit_weight", "is missing; it gives the overburden in (qt - σv) / Nkt"
            )
        if "depth" not in values:
            raise InputError(
                str(path),
                "the overburden in (qt - σv) / Nkt needs depths, and it has only elevations; give "
                '--column "NAME=depth" or --column "NAME=ground_level"',
            )
        qt = self._corrected(path, values, names, account)
        account.say("Strength", f"su = (qt - {self.unit_weight:.4g} kN/m³ × depth) / {self.nkt:g}")
        return Values(
            (qt.numbers - self.unit_weight * values["depth"].numbers) / self.nkt, qt.faults
        )

    def _corrected(
        self, path: Path, values: dict[str, Values], names: Array, account: Account
    ) -> Values:
        """Return qt for each row.

        Each sounding uses the qt in the file, or else qc + u2 (1 - a), or else its qc with a
        warning.
        """
        absent = Values(np.full(len(names), np.nan), np.full(len(names), MISSING, object))
        qt, qc, u2, ratio = (values.get(role, absent) for role in ("qt", "qc", "u2", "area_ratio"))
        if self.area_ratio is not None:
            if qt is absent and u2 is absent:
                raise InputError("area_ratio", f"{path} has no u2 with which to correct qc")
            ratio = Values(np.full(len(names), self.area_ratio), np.full(len(names), "", object))
        numbers = qt.numbers.copy()
        faults = qt.faults.copy()
        lacking: dict[str, list[str]] = {}
        for name, rows in rows_by_name(names):
            if (qt.numbers[rows] > 0).any() or not qc.present[rows].any():
                continue
            numbers[rows] = qc.numbers[rows]
            faults[rows] = qc.faults[rows]
            if u2.present[rows].any() and ratio.present[rows].any():
                numbers[rows] += u2.numbers[rows] * (1 - ratio.numbers[rows])
                for term in (u2, ratio):
                    faults[rows] = np.where(faults[rows] == "", term.faults[rows], faults[rows])
                ratios = listed(
                    f"{a:g}" for a in np.unique(ratio.numbers[rows][ratio.present[rows]])
                )
                account.say("Strength", f"qt = qc + u2 (1 - a), with a = {ratios}")
            else:
                need = "--area-ratio" if u2.present[rows].any() else "a column of u2"
                lacking.setdefault(need, []).append(name)
        for need, soundings in lacking.items():
            where = f" in {quoted(soundings)}" if set(names) - {"", *soundings} else ""
            account.warn(
                f"qc was not corrected for pore pressure{where}, which understates the strength of "
                f"soft clay. That needs {need}."
            )
        return Values(numbers, faults)
