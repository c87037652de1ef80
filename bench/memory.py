"""Peak memory against the number of samples."""

from bench._timing import command

RUNS = [
    ("cho-undrained", 10**5),
    ("cho-undrained", 10**7),
    ("ching-two-layer", 10**8),
    ("sun-upper-bound", 20_000),
]


def measure(baseline):
    for example, samples in RUNS:
        elapsed, peak = command(example, f"reliability={{samples={samples}}}")
        yield f"{example}, {samples:,} samples", f"{peak:.2f} GB, {elapsed:.0f} s"
