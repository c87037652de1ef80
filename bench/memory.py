"""Peak memory against the number of samples."""

from bench._timing import command

RUNS = [
    ("cho-frictional", 10**5),
    ("cho-frictional", 10**7),
    ("wang-undrained", 10**8),
    ("sun-upper-bound", 100_000),
]


def measure(baseline):
    for example, samples in RUNS:
        elapsed, peak = command(example, f"reliability={{samples={samples}}}")
        yield f"{example}, {samples:,} samples", f"{peak:.2f} GB, {elapsed:.0f} s"
