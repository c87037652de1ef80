"""`python -m bench._probe TASK ARGUMENT...` does one task, and prints what it measured as JSON."""

import json
import os
import sys
import time

from slopejax.cli import main

compilations = []


def _count_compilations():
    import jax.monitoring

    def note(event, seconds, **_):
        if event.endswith("backend_compile_duration"):
            compilations.append(1)
        elif event.endswith("cache_retrieval_time_sec"):  # JAX times a load as a compilation too.
            compilations.append(-1)

    jax.monitoring.register_event_duration_secs_listener(note)


def _timed_after(first, second):
    import slopejax as sj

    sj.run(first)
    compilations.clear()
    start = time.perf_counter()
    sj.run(second)
    return {"seconds": time.perf_counter() - start}


def command(file, *settings):
    """`slopejax run`, as the command does it."""
    try:
        main(["run", file, "--json", *(f"--set={setting}" for setting in settings)])
    except SystemExit as stop:
        if stop.code:
            raise
    return {}


def raised(file):
    """A second run, with the crest raised by a fiftieth of the height."""
    import numpy as np

    import slopejax as sj

    problem = sj.load_problem(file)
    ground = np.array(problem.slope.ground, float)
    ground[ground[:, 1] == ground[:, 1].max(), 1] += 0.02 * np.ptp(ground[:, 1])
    return _timed_after(problem, sj.load_problem(file, {"geometry.ground": ground.tolist()}))


def warm(file, *settings):
    """A second run of the same problem."""
    import slopejax as sj
    from slopejax.files.problem._settings import parse_settings

    return _timed_after(*(sj.load_problem(file, parse_settings(list(settings))) for _ in range(2)))


def _random_section(random):
    """Changes to `cho-frictional`: a face of several facets, on up to four soils."""
    import numpy as np

    height, run = random.uniform(6, 14), random.uniform(1.1, 1.8)
    shares = np.linspace(0, 1, random.integers(2, 9))
    face = np.c_[12 + run * height * shares, 5 + height * shares ** random.uniform(0.9, 1.1)]
    ground = [[0, 5], *face.tolist(), [face[-1, 0] + random.uniform(10, 20), 5 + height]]
    count = int(random.integers(1, 5))
    soils = [
        {
            "unit_weight": random.uniform(18, 21),
            "cohesion": {"mean": random.uniform(6, 10), "cov": 0.3},
            "friction_angle": {"mean": random.uniform(25, 30), "cov": 0.2},
            "spatial": {
                "model": "exponential",
                "scale_of_fluctuation": [random.uniform(20, 60), random.uniform(2, 6)],
            },
        }
        | ({"top": 5 + height * (1 - layer / count)} if layer else {})
        for layer in range(count)
    ]
    samples = int(random.integers(10_000, 50_000))
    return {"geometry.ground": ground, "soil": soils, "reliability.samples": samples}


def sections(count):
    """The GB and the memory maps of this process after each quarter of `count` different sections."""
    import numpy as np
    import psutil

    import slopejax as sj

    random, process, quarters = np.random.default_rng(0), psutil.Process(os.getpid()), []
    for _ in range(4):
        for _ in range(int(count) // 4):
            sj.run(sj.load_problem(sj.example("cho-frictional"), _random_section(random)))
        quarters.append((process.memory_info().rss / 1e9, len(process.memory_maps(grouped=False))))
    return {"quarters": quarters}


if __name__ == "__main__":
    # As the command sets it, which must be before NumPy is imported.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    _count_compilations()
    task = {task.__name__: task for task in (command, raised, warm, sections)}[sys.argv[1]]
    report = task(*sys.argv[2:])
    print(json.dumps(report | {"programs": sum(compilations)}))
