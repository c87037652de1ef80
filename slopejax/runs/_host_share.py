"""Measure, on the CPU, how much of a run's time would stay on the host if it had a GPU."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax

from slopejax._result import Json
from slopejax.execution._compile import Call, recording_device_calls
from slopejax.execution._hardware import hardware, on_cpu, using


@on_cpu
def measure_host_share(work: Callable[[], Any]) -> tuple[Json, list[Call]]:
    """Run `work` twice, and time the second run, for which everything is already compiled.

    Return its CPU time with the share of it that stays on the host, and the calls that a GPU would
    take. Threads overlap, so those calls are timed by making each again, alone.
    """
    with using(replace(hardware(), is_host=False, accelerator=None)):
        work()
        with recording_device_calls() as calls:
            start = time.process_time()
            work()
            total_seconds = time.process_time() - start
        start = time.process_time()
        for call in calls:
            with jax.enable_x64(call.x64):
                jax.block_until_ready(call.repeat())
        device_seconds = time.process_time() - start
    # The two times come from different moments, so noise may put the part above the whole.
    share = max(1 - device_seconds / total_seconds, 0.0)
    return {"cpu_seconds": total_seconds, "device_calls": len(calls), "host_share": share}, calls
