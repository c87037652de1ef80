"""Counts of the kernel launches and the memory traffic of a compiled program.

They are read from XLA's optimised HLO text, so `_targets` can report them for a GPU that is not
present.
"""

import math
import re
from dataclasses import dataclass

_HEADER = re.compile(r"^(ENTRY )?%([\w.-]+) \(.*\{$")
_INSTRUCTION = re.compile(r"^\s+(ROOT )?%([\w.-]+) = (.*?) ([a-z][\w-]*)\((.*?)\)(?:, (.*))?$")
_SHAPE = re.compile(r"\b(?:pred|[a-z]+(\d+))\[([\d,]*)\]")
_CALLED = re.compile(r"\b(?:calls|body|condition|to_apply|(?:true|false)_computation)=%([\w.-]+)")
_TRIPS = re.compile(r'"known_trip_count":\{"n":"(\d+)"')
_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier"}
_CONTROL = {"while", "call", "conditional", "async-start"}
_PARTIAL_READS = {"gather", "dynamic-slice", "slice"}


@dataclass(frozen=True)
class KernelCounts:
    """The work in one call of a program.

    A loop whose length depends on the data counts as one pass, and adds one to `open_loops`.
    """

    launches: int = 0
    traffic: int = 0
    """The bytes read and written, as if no cache held anything from one kernel to the next."""
    open_loops: int = 0


@dataclass(frozen=True)
class _Instruction:
    """One line of HLO text.

    `size` is the bytes of its result. `parameter` is its number if it is a parameter, and otherwise
    None.
    """

    name: str
    size: int
    opcode: str
    operands: list[str]
    attributes: str
    parameter: int | None


Computation = dict[str, _Instruction]


def _bytes(shapes: str) -> int:
    """Return the total bytes of the arrays in an HLO shape, such as "(f32[8,4], pred[8])"."""
    return sum(
        max(int(bits or 8) // 8, 1) * math.prod(int(n) for n in lengths.split(",") if n)
        for bits, lengths in _SHAPE.findall(shapes)
    )


def _parsed(text: str) -> tuple[dict[str, Computation], str]:
    """Return the computations in HLO text by name, and the name of the entry computation."""
    computations: dict[str, Computation] = {}
    entry = ""
    current = Computation()
    for line in text.splitlines():
        if header := _HEADER.match(line):
            current = computations[header[2]] = {}
            entry = header[2] if header[1] else entry
        elif instruction := _INSTRUCTION.match(line):
            _, name, shapes, opcode, arguments, attributes = instruction.groups("")
            operands = re.findall(r"%([\w.-]+)", arguments)
            number = None
            if opcode == "parameter":
                number = int(arguments)
            current[name] = _Instruction(name, _bytes(shapes), opcode, operands, attributes, number)
    if not entry:
        raise ValueError("the compiled program's text has no entry computation")
    return computations, entry


def _read(value: _Instruction, fused: Computation) -> int:
    """Return the bytes of `value` that a fused kernel reads.

    It reads them all, unless it only looks up parts of the value or updates parts of it.
    """
    total = 0
    for user in fused.values():
        if value.name not in user.operands:
            continue
        is_table = user.operands[0] == value.name
        if user.opcode == "bitcast":
            total += _read(user, fused)
        elif user.opcode in _PARTIAL_READS and is_table:
            total += user.size
        elif not (user.opcode in ("dynamic-update-slice", "scatter") and is_table):
            return value.size
    return min(total, value.size)


def _written(value: _Instruction, fused: Computation) -> int:
    """Return the bytes that a fused kernel writes for its result `value`.

    An update in place writes only the part that changes.
    """
    if value.opcode in ("bitcast", "tuple"):
        return sum(_written(fused[name], fused) for name in value.operands)
    if value.opcode in ("dynamic-update-slice", "scatter"):
        return fused[value.operands[1 if value.opcode != "scatter" else -1]].size
    return value.size


def count_kernels(text: str) -> KernelCounts:
    """Count the launches and the traffic in the HLO text of a compiled program.

    The body of a loop of known length counts once for each pass.
    """
    computations, entry = _parsed(text)

    def counted(computation: Computation) -> KernelCounts:
        launches = traffic = open_loops = 0
        for step in computation.values():
            called = [computations[name] for name in _CALLED.findall(step.attributes)]
            if step.opcode in _CONTROL:
                trip_count = _TRIPS.search(step.attributes)
                trips = int(trip_count[1]) if trip_count else 1
                open_loops += step.opcode == "while" and not trip_count
                for inner in map(counted, called):
                    launches = launches + trips * inner.launches
                    traffic = traffic + trips * inner.traffic
                    open_loops += inner.open_loops
            elif step.opcode == "fusion":
                fused = called[0]
                inputs = (line for line in fused.values() if line.parameter is not None)
                launches += 1
                traffic += sum(_read(fused_input, fused) for fused_input in inputs)
                traffic += _written(list(fused.values())[-1], fused)
            elif step.opcode not in _FREE and not step.opcode.endswith("-done"):
                launches += 1
                traffic += step.size + sum(computation[name].size for name in step.operands)
        return KernelCounts(launches, traffic, open_loops)

    return counted(computations[entry])
