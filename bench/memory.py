"""Peak memory against the number of samples."""

from bench._timing import command


def measure(baseline):
    for samples in (10**5, 10**7):
        elapsed, peak = command("cho-frictional", f"reliability.samples={samples}")
        yield f"cho-frictional, {samples:,} samples", f"{peak:.2f} GB, {elapsed:.0f} s"
