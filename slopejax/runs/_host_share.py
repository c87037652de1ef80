"""How much of a run would stay on the host beside a GPU, measured on the CPU."""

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
    """The CPU time of `work` when warm, the share of it that stays on the host, and the other calls.

    Threads overlap, so the calls that a GPU would take are timed by making each again, alone.
    """
    with using(replace(hardware(), is_host=False, accelerator=None)):
        work()
        with recording_device_calls() as calls:
            start = time.process_time()
            work()
            whole = time.process_time() - start
        start = time.process_time()
        for call in calls:
            with jax.enable_x64(call.x64):
                jax.block_until_ready(call.repeat())
        on_device = time.process_time() - start
    # The two times come from different moments, so noise may put the part above the whole.
    share = max(1 - on_device / whole, 0.0)
    return {"cpu_seconds": whole, "device_calls": len(calls), "host_share": share}, calls
