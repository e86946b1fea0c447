"""A model of the time that an H100 takes for a compiled program. It is no measurement.

It counts four things in the program that XLA compiled, charges a fixed price for each, and adds
them up. It knows nothing of caches, of work that overlaps, or of launches too small to fill a GPU.
"""

import collections
import math
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np


class Cost(NamedTuple):
    """What a program does.

    Attributes:
        launches: The kernels that it launches.
        read_backs: The times that the host must read the condition of a loop or a branch.
        bytes: Each launch's operands and results, once.
        operations: Its arithmetic, comparisons and logic, on single numbers.
    """

    launches: float
    read_backs: float
    bytes: float
    operations: float

    @property
    def seconds(self) -> float:
        return float(np.dot(self, PRICES))


PRICES = Cost(launches=4e-6, read_backs=15e-6, bytes=1 / 3e12, operations=1 / 33e12)
"""The seconds for one of each. An H100 has 132 × 128 units that each do 1.98 × 10⁹ operations a
second. The first two prices are assumptions."""
_SPECIAL_FUNCTION_OPERATIONS = 8
"""An H100 has one unit for special functions to every eight for plain arithmetic."""
_SPECIAL_FUNCTIONS = {
    *("divide", "remainder", "sqrt", "rsqrt", "power", "exponential", "exponential-minus-one"),
    *("log", "log-plus-one", "sine", "cosine", "tanh", "atan2"),
}
_NO_LAUNCH = {"parameter", "get-tuple-element", "tuple", "bitcast", "constant", "opt-barrier"}
_NO_ARITHMETIC = _NO_LAUNCH | {
    *("broadcast", "reshape", "transpose", "slice", "concatenate", "pad", "copy", "iota"),
    *("bitcast-convert", "dynamic-slice", "dynamic-update-slice", "gather", "reverse"),
}
_COMPUTATION = re.compile(r"(ENTRY )?%?([\w.\-]+) \(.*\{$")
_INSTRUCTION = re.compile(r"\s+(?:ROOT )?%?([\w.\-]+) = (.*?) ([a-z][a-z\-]*)\((.*)")


class Instruction(NamedTuple):
    """One line of the compiled program. `rest` has its operands, and then its attributes."""

    name: str
    shape: str
    kind: str
    rest: str

    @property
    def arrays(self) -> list[tuple[int, list[int]]]:
        """The bytes of one element, and the shape, of each array that it returns."""
        found = re.findall(r"\b(?:pred|[a-z]+(\d+))\[([\d,]*)\]", self.shape)
        return [(int(b or 8) // 8, [int(n) for n in s.split(",") if n]) for b, s in found]

    @property
    def elements(self) -> int:
        return sum(math.prod(shape) for _, shape in self.arrays)

    @property
    def bytes(self) -> int:
        return sum(size * math.prod(shape) for size, shape in self.arrays)

    @property
    def operands(self) -> list[str]:
        return re.findall(r"%([\w.\-]+)", self.rest.split(")")[0])

    @property
    def label(self) -> str | None:
        """The label that `gpu_compiler.labelled_control_flow` gave to this loop or branch."""
        found = re.search(r'op_name="[^"]*(flow\d+)\)*/(?:while|cond)"', self.rest)
        return found and found[1]

    def attribute(self, name: str) -> str:
        return re.findall(rf"\b{name}=%?([\w.\-]+)", self.rest)[0]


class Program:
    """A compiled program, parsed from its text.

    Args:
        text: From `Compiled.as_text`.
        executions: From `gpu_compiler.executions`. A branch that it lacks counts as its dearest.
    """

    def __init__(self, text: str, executions: Mapping[str, float]) -> None:
        self._executions = executions
        self._computations: dict[str, dict[str, Instruction]] = {}
        for line in text.splitlines():
            if head := _COMPUTATION.match(line):
                current = self._computations["ENTRY" if head[1] else head[2]] = {}
            elif self._computations and (row := _INSTRUCTION.match(line)):
                current[row[1]] = Instruction(*row.groups())
        # XLA may copy a loop, and the copies then share the executions that were counted.
        self._copies = collections.Counter(
            row.label
            for rows in self._computations.values()
            for row in rows.values()
            if row.kind in ("while", "conditional")
        )

    def cost(self) -> Cost:
        """The cost of one call."""
        return Cost(*self._cost("ENTRY", 1))

    def _cost(self, computation: str, times: float) -> np.ndarray:
        rows, total = self._computations[computation], np.zeros(len(Cost._fields))
        for row in rows.values():
            if row.kind == "while":
                total += self._cost_of_loop(row, times)
            elif row.kind == "conditional":
                total += self._cost_of_branches(row, times) + [0, times, 0, 0]
            elif row.kind == "call":
                total += self._cost(row.attribute("to_apply"), times)
            elif row.kind not in _NO_LAUNCH:
                moved = row.bytes + sum(rows[name].bytes for name in row.operands)
                total += times * np.array([1, 0, moved, self._operations(row, rows)])
        return total

    def _cost_of_loop(self, loop: Instruction, times: float) -> np.ndarray:
        if known := re.search(r'trip_count":\{"n":"(\d+)"', loop.rest):
            return self._cost(loop.attribute("body"), times * int(known[1]))
        bodies = self._executions[loop.label] / self._copies[loop.label] if times else 0
        tests = self._cost(loop.attribute("condition"), bodies + times) + [0, bodies + times, 0, 0]
        return self._cost(loop.attribute("body"), bodies) + tests

    def _cost_of_branches(self, row: Instruction, times: float) -> np.ndarray:
        listed = re.findall(r"branch_computations=\{(.*?)\}", row.rest)
        names = re.findall(r"%([\w.\-]+)", listed[0]) if listed else []
        names = names or [row.attribute(f"{side}_computation") for side in ("false", "true")]
        if f"{row.label}/0" not in self._executions:
            return max((self._cost(name, times) for name in names), key=lambda c: c @ PRICES)
        counts = (self._executions[f"{row.label}/{i}"] / self._copies[row.label] for i in (0, 1))
        return sum(map(self._cost, names, counts))

    def _operations(self, row: Instruction, rows: Mapping[str, Instruction]) -> float:
        """A value that a fused kernel uses at several places counts only once."""
        if row.kind == "fusion":
            inner = self._computations[row.attribute("calls")]
            return sum(self._operations(part, inner) for part in inner.values())
        if row.kind in _NO_ARITHMETIC:
            return 0
        if row.kind in ("reduce", "reduce-window", "scatter"):
            combine = self._computations[row.attribute("to_apply")]
            each = max(sum(self._operations(part, combine) for part in combine.values()), 1)
            if window := re.search(r"window=\{size=([\dx]+)", row.rest):
                return each * row.elements * math.prod(map(int, window[1].split("x")))
            return each * rows[row.operands[-1 if row.kind == "scatter" else 0]].elements
        if row.kind == "sort":  # A bitonic sort.
            axis = int(re.findall(r"dimensions=\{(\d+)", row.rest)[0])
            return row.elements * math.log2(max(row.arrays[0][1][axis], 2)) ** 2
        return row.elements * (
            _SPECIAL_FUNCTION_OPERATIONS if row.kind in _SPECIAL_FUNCTIONS else 1
        )
