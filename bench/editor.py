"""How soon the editor's server answers a drag, once it is warm."""

import json
import statistics
import threading
import time
import urllib.request

import slopejax as sj
from bench._timing import as_baseline_samples
from slopejax.editor._server import Editor

CRESTS = [(20 + 0.1 * k, 15 - 0.04 * k) for k in range(12)]
"""The places through which the crest of `cho-frictional` is dragged."""


def first_answers(address, state, last):
    """The seconds until each kind of answer first comes, up to the kind `last`; and those answers."""
    request = urllib.request.Request(f"{address}analyse", json.dumps(state).encode())
    start, seconds, answers = time.perf_counter(), {}, {}
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as response:
        for answer in map(json.loads, response):
            seconds.setdefault(answer["kind"], time.perf_counter() - start)
            answers.setdefault(answer["kind"], answer)
            if answer["kind"] == last:
                return seconds, answers
    raise RuntimeError(answers)


def measure(baseline):
    editor, data = Editor(None), sj.load_problem(sj.example("cho-frictional")).to_dict()
    (server := threading.Thread(target=editor.serve_until_stopped)).start()
    times, gaps, ends = {"drag": [], "stability": [], "estimate": []}, [], (10, 22)
    try:
        for crest in CRESTS:
            data["geometry"]["ground"][2] = crest
            state = {"data": data, "ends": ends, "dragged": True}
            dragging, rough = first_answers(editor.address, state, "stability")
            seconds, found = first_answers(editor.address, {"data": data}, "estimate")
            for kind, own in times.items():
                own.append(dragging["stability"] if kind == "drag" else seconds[kind])
            surface = rough["stability"]["surface"]
            ends = surface["exit"][0], surface["entry"][0]
            gaps.append(abs(rough["stability"]["factor"] / found["stability"]["factor"] - 1))
    finally:
        editor.should_exit = True
        server.join()
    labels = "F during a drag", "F by the whole search, after it", "a first Pf, after it"
    for label, own in zip(labels, times.values(), strict=True):
        warm = own[2:]
        typical, most = statistics.median(warm), max(warm) * baseline
        yield label, f"{as_baseline_samples(typical, baseline)}; at most {most:,.0f}"
    yield "F during a drag, against the whole search", f"within {max(gaps):.2%}"
