"""The rows of a summary that tell of a flow through time."""

from collections.abc import Iterator

from slopejax._result import Json
from slopejax.site._slope import Slope, units_of

_LISTED = 8
"""A summary lists at most this many of the times. The table `history` has them all."""


def _listed(rows: list[Json]) -> list[Json]:
    """Return the start and the times to report, thinned to `_LISTED`."""
    asked = [row for row in rows[1:] if row["is_reported"]]
    return [rows[0], *asked[::-1][:: -(-len(asked) // _LISTED)][::-1]]


def history_rows(details: Json, slope: Slope) -> Iterator[tuple[str, str]]:
    """Yield the critical time, F and any Pf through time, and the balance of the water."""
    if rows := details.get("history"):
        text = f"{details['critical_time']:.4g} h"
        if details["critical_time"] == rows[-1]["time"]:
            text += ", the end of the analysis"
        if (first := details.get("time_of_failure")) is not None:
            text += f"; F falls below 1 at {first:.4g} h"
        yield "Critical time", text
        for label, key, style in ("F", "factor_of_safety", ".3f"), ("Pf", "pf", ".2g"):
            if key in rows[0]:
                values = (f"{row[key]:{style}} at {row['time']:g} h" for row in _listed(rows))
                yield f"{label} through time", ", ".join(values)
    if times := details.get("failure_times"):
        yield (
            "Failures begin",
            "median {p50:.3g} h, 5% to 95%: {p05:.3g} to {p95:.3g} h".format(**times),
        )
    if depths := details.get("failure_depths"):
        text = "median {p50:.2g} {0}, 5% to 95%: {p05:.2g} to {p95:.2g} {0}"
        yield "Their depth", text.format(units_of(slope).length, **depths)
    if (balance := details.get("water_balance")) is not None:
        text = f"error {balance['error']:.3%}"
        if balance["rain"] > 0:
            text += f"; {balance['run_off'] / balance['rain']:.0%} of the rain runs off"
        yield "Water balance", text
    if (flow := details.get("flow")) is not None:
        steps = f", {flow['steps']:,} steps" if flow["steps"] else ""
        change = f"a coarser one changes F by {flow['factor_change']:+z.2%}"
        yield "Flow", f"{flow['nodes']:,} nodes{steps}; {change}"
