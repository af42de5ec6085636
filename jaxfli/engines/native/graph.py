"""Scalar expression graphs. Equal expressions are one node, and constants fold as they meet."""

import operator
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from jaxfli.engines.constants import identity

Constant: TypeAlias = float | np.float64 | np.int64 | np.bool_
Operand: TypeAlias = "Node | Constant"
# What tells nodes of one operation apart, whose type only that operation knows: a constant's
# number, the place of an input, the function that a call runs.
Detail: TypeAlias = Any

FLOAT, INT, BOOL = "f", "i", "b"
_TYPES: dict[str, type] = {FLOAT: np.float64, INT: np.int64, BOOL: np.bool_}
# LLVM takes a few seconds for this many, and five times as long for twice as many.
_QUICKLY_COMPILED_NODES = 25_000
_NODES_WORTH_AN_EQUATION = 10
_COMPARISONS = ("lt", "le", "eq", "ne")
_SMALL_POWERS_OF_TWO = {0.25, 0.5, 2, 4}
_NEUTRAL = {"add": 0, "sub": 0, "mul": 1, "div": 1}
_FOLDS: dict[str, Callable[..., Constant]] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "xor", "abs")},
    **{name: getattr(operator, name) for name in _COMPARISONS},
    "div": lambda a, b: a / b if a.dtype.kind == "f" else np.sign(a * b) * (abs(a) // abs(b)),
    "and": operator.and_,
    "or": operator.or_,
    "sqrt": np.sqrt,
    "floor": np.floor,
    "rint": np.rint,
    "to_float32": lambda x: float(np.float32(x)),
    "shl": operator.lshift,
    "ashr": operator.rshift,
}


class Unsupported(Exception):
    """The jaxpr holds something, named in the message, that has no native form."""


class TooLarge(Unsupported):
    """The program works on long arrays, which XLA compiles sooner and runs about as fast."""


class Place(NamedTuple):
    """Where a number that all lanes share is: so many entries into `uniforms`, or into a table.

    Attributes:
        slot: For a table, the entry of `uniforms` that holds its distance from `tables` in bytes.
        element: LLVM's type of the entries.
    """

    offset: int
    slot: int | None = None
    element: str = "double"

    def moved(self, entries: int) -> "Place":
        return self._replace(offset=self.offset + entries)


def _operator(op: str, swapped: bool = False) -> Callable[["Node", Operand], "Node"]:
    def method(self: "Node", other: Operand) -> "Node":
        if isinstance(other, np.ndarray):
            return NotImplemented
        return self.graph.apply(op, *((other, self) if swapped else (self, other)))

    return method


@dataclass(eq=False, slots=True)
class Node:
    """One value in every lane. `==` is identity; `equals` compares values."""

    graph: "Graph"
    serial: int
    op: str
    kind: str
    args: tuple["Node", ...]
    detail: Detail

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("sub"), _operator("sub", True)
    __mul__, __rmul__ = _operator("mul"), _operator("mul", True)
    __truediv__, __rtruediv__ = _operator("div"), _operator("div", True)
    __lt__, __gt__ = _operator("lt"), _operator("lt", True)
    __le__, __ge__ = _operator("le"), _operator("le", True)
    __and__, __or__, __xor__ = _operator("and"), _operator("or"), _operator("xor")
    __lshift__, __rshift__ = _operator("shl"), _operator("ashr")
    equals, differs = _operator("eq"), _operator("ne")

    def __neg__(self) -> "Node":
        return self.apply("neg")

    def __abs__(self) -> "Node":
        return self.apply("abs") if self.kind == FLOAT else (self < 0).select(-self, self)

    def __invert__(self) -> "Node":
        return self ^ (True if self.kind == BOOL else -1)

    def __bool__(self) -> bool:
        raise TypeError("a node differs from lane to lane; use select")

    @property
    def value(self) -> Detail:
        """The number, if this is a constant."""
        return self.detail if self.op == "const" else None

    def apply(self, op: str, *others: Operand) -> "Node":
        return self.graph.apply(op, self, *others)

    def select(self, yes: Operand, no: Operand) -> "Node":
        kind = next((x.kind for x in (yes, no) if isinstance(x, Node)), FLOAT)
        yes, no = self.graph.coerce(yes, kind), self.graph.coerce(no, kind)
        if self.value is not None or yes is no:
            return yes if self.value else no
        return self.graph.node("select", kind, (self, yes, no))

    def to(self, kind: str) -> "Node":
        """Converted as a number."""
        if kind == self.kind:
            return self
        if self.value is not None:
            return self.graph.const(self.value, kind)
        if kind == BOOL:
            return self.differs(0)
        if self.kind == BOOL:
            return self.select(self.graph.const(1, kind), 0)
        return self.graph.node("convert", kind, (self,))

    def bits(self) -> "Node":
        """A float's bits as an integer, or the reverse."""
        kind = INT if self.kind == FLOAT else FLOAT
        if self.value is not None:
            return self.graph.const(self.value.view(_TYPES[kind]), kind)
        return self.graph.node("bitcast", kind, (self,))


@dataclass(frozen=True, eq=False)
class Function:
    """A part of the graph that is compiled once, and called."""

    parameters: list[Node]
    outputs: list[Node]


class Graph:
    """The nodes of a program, for one kind of processor.

    Attributes:
        estimates: Whether the processor has a quick 14-bit estimate of `1 / sqrt(x)`.
        c_library: Where there is none to call, what takes the place of each of its functions.
        only_if_small: Whether to give up with `TooLarge` where XLA would do better.
        tables: The arrays that the program's functions close over and look numbers up in.
        first_slot: The slot of the first of those.
    """

    def __init__(
        self,
        estimates: bool = False,
        c_library: Mapping[str, Callable[..., Node]] | None = None,
        only_if_small: bool = False,
    ) -> None:
        self.estimates, self.c_library, self.only_if_small = estimates, c_library, only_if_small
        self._equations = self.first_slot = 0
        self.tables: list[np.ndarray] = []
        self._nodes: dict[Hashable, Node] = {}
        self.functions: dict[str, Function] = {}
        # By jaxpr and arguments: the function, its operations, and the jaxpr itself.
        self.lowered: dict[Hashable, tuple[Function, list[Node], object]] = {}

    def node(self, op: str, kind: str, args: tuple[Node, ...] = (), detail: Detail = None) -> Node:
        key = (op, kind, args, detail.tobytes() if op == "const" else detail)
        if (found := self._nodes.get(key)) is None:
            found = self._nodes[key] = Node(self, len(self._nodes), op, kind, args, detail)
        return found

    def count_equation(self) -> None:
        """LLVM's time grows faster than the nodes do, and XLA's only with the equations."""
        self._equations += 1
        most = max(_QUICKLY_COMPILED_NODES, _NODES_WORTH_AN_EQUATION * self._equations)
        if self.only_if_small and len(self._nodes) > most:
            raise TooLarge

    def add_table(self, array: np.ndarray) -> Place:
        """The place of its first entry."""
        known = [identity(table) for table in self.tables]
        if identity(array) not in known:
            self.tables.append(array)
        number = [*known, identity(array)].index(identity(array))
        return Place(0, self.first_slot + number, "double" if array.itemsize == 8 else "float")

    def const(self, value: Constant, kind: str = FLOAT) -> Node:
        if kind == INT and isinstance(value, float | np.floating):
            value = np.nan_to_num(np.clip(value, -(2.0**62), 2.0**62))
        return self.node("const", kind, (), _TYPES[kind](value))

    def coerce(self, value: Operand, kind: str) -> Node:
        return value if isinstance(value, Node) else self.const(value, kind)

    def apply(self, op: str, *operands: Operand) -> Node:
        kind, args, known = "", cast(tuple[Node, ...], operands), True
        for x in operands:
            if isinstance(x, Node):
                kind, known = kind or x.kind, known and x.op == "const"
            else:
                args = ()
        args = args or tuple(self.coerce(x, kind) for x in operands)
        if op in _COMPARISONS:
            kind = BOOL
        if known and op in _FOLDS:
            with np.errstate(all="ignore"):
                return self.const(_FOLDS[op](*(arg.detail for arg in args)), kind)
        if op in ("add", "mul", "and", "or"):
            a, b = args
            if a.op == "const" or (b.op != "const" and a.serial > b.serial):
                args = b, a
        if len(args) == 2 and (right := args[1].value) is not None:
            if right == _NEUTRAL.get(op):
                return args[0]
            if op == "div" and kind == FLOAT and abs(right) in _SMALL_POWERS_OF_TWO:
                return args[0] * (1 / right)
            inner = args[0].args[1].value if op == args[0].op == "mul" else None
            # Derivatives are full of halves of doubles. Scaling by a power of two is exact.
            if inner is not None and {abs(inner), abs(right)} & _SMALL_POWERS_OF_TWO:
                return args[0].args[0] * (inner * right)
            if kind == BOOL and op in ("and", "or"):
                return args[0] if right == (op == "and") else args[1]
        return self.node(op, kind, args)

    def call(self, function: Function, guard: Node, args: list[Node]) -> list[Node]:
        """The function's outputs, which mean nothing unless `guard` holds in some lane."""
        return self._outputs(self.node("call", "", (guard, *args), function), function)

    def loop(self, test: Function, body: Function, args: list[Node]) -> list[Node]:
        """`body` replaces the last of `args`, in each lane for as long as `test` holds there."""
        return self._outputs(self.node("loop", "", tuple(args), (test, body)), body)

    def _outputs(self, node: Node, function: Function) -> list[Node]:
        return [self.node("pick", out.kind, (node,), i) for i, out in enumerate(function.outputs)]


def reachable(outputs: list[Node]) -> list[Node]:
    """The nodes that the outputs need, each after its arguments."""
    seen, stack = set(outputs), list(outputs)
    while stack:
        for arg in stack.pop().args:
            if arg not in seen:
                seen.add(arg)
                stack.append(arg)
    return sorted(seen, key=lambda node: node.serial)
