"""How time grows with ten times the work."""

import tempfile
from pathlib import Path

import slopejax as sj
from bench._timing import model_of, sampling_rate, seconds


def measure(baseline):
    def rate(samples=2**16, **resolution):
        settings = {"resolution": {"surfaces": 400, "cells": [16, 32], "terms": 200} | resolution}
        return sampling_rate(model_of("cho-frictional", settings), samples, shortcuts=False)

    usual = rate()
    yield "ten times the samples", f"{10 * rate(2**15) / rate(10 * 2**15):.1f} times the time"
    yield "ten times the surfaces", f"{usual / rate(2**15, surfaces=4000):.1f} times the time"
    yield "ten times the cells", f"{usual / rate(2**15, cells=[50, 102]):.1f} times the time"
    with tempfile.TemporaryDirectory() as folder:
        times = []
        for rows in (5000, 50_000):
            path = Path(folder) / f"{rows}.csv"
            path.write_text(
                "Depth (m),su (kPa)\n" + "".join(f"{k / 100},{20 + k % 7}\n" for k in range(rows))
            )
            times.append(seconds(lambda path=path: sj.read_soundings(path), 0.5))
        yield "ten times the rows of a sounding", f"{times[1] / times[0]:.1f} times the time"
