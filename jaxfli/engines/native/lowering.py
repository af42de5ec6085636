"""Reading a jaxpr into a scalar graph: constants, calls and control flow."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
from jax import Array
from jax.core import ShapedArray
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, subjaxprs
from numpy.typing import ArrayLike

from jaxfli.engines.equinox_primitives import for_one_orbit
from jaxfli.engines.jaxprs import (
    CALLS,
    FIELD,
    aval_of,
    called_jaxpr,
    interpret,
    own_operation,
    scan_counts,
)
from jaxfli.engines.native import elementary, tables
from jaxfli.engines.native.graph import (
    BOOL,
    FLOAT,
    INT,
    Function,
    Graph,
    Node,
    Place,
    TooLarge,
    Unsupported,
    reachable,
)
from jaxfli.engines.native.indexing import choose
from jaxfli.engines.native.rules import ELEMENTWISE, RULES, kind_of
from jaxfli.engines.native.tables import Table
from jaxfli.engines.program import LARGEST_UNPACKED, Program
from jaxfli.engines.small_matrices import in_arithmetic
from jaxfli.numbers import is_bulky

# What a variable of a jaxpr becomes: an array of nodes, or a large one that is still in memory.
Nodes: TypeAlias = np.ndarray | Table

_IDENTITIES = {"copy", "device_put", "name", "stop_gradient", "optimization_barrier"}
_WRITES = {"maybe_set", "vprim", "dynamic_update_slice", "scatter"}
_KINDS = {"f": FLOAT, "i": INT, "u": INT, "b": BOOL}
# However short its step, a longer state spills so much that LLVM takes many seconds to place it.
_LONGEST_QUICK_POINT = 128
# Every pass becomes code of its own.
_LONGEST_UNROLLED_LOOP = 256
# A call costs about 30 instructions, and a copy of a field in every stage costs compile time.
_LARGEST_INLINED_FIELD = 600


@np.errstate(all="ignore")  # Constants are folded on both sides of every `where`.
def lower_program(program: Program, graph: Graph) -> dict[str, list[Node]]:
    """The outputs of `init`, `advance` and `finish`. They read `uniforms_for` their constants."""
    if graph.only_if_small and program.sizes[0] > _LONGEST_QUICK_POINT * program.limbs:
        raise TooLarge
    offset, slot = 0, sum(aval.size for aval in program.constants if not is_bulky(aval))
    constants: list[Nodes] = []
    for aval in program.constants:
        first = Place(0, slot) if is_bulky(aval) else Place(offset)
        slot, offset = (slot + 1, offset) if is_bulky(aval) else (slot, offset + aval.size)
        table = tables.stored(graph, first, aval.shape or (1,))
        constants.append(
            table if aval.size > LARGEST_UNPACKED else table.nodes().reshape(aval.shape)
        )
    graph.first_slot, outputs = slot, {}
    for name in ("init", "advance", "finish"):
        jaxpr = getattr(program, name)
        inputs = (graph.node("input", FLOAT, (), i) for i in range(jaxpr.in_avals[-1].size))
        (result,) = lower(graph, jaxpr, [*constants, np.fromiter(inputs, object)])
        outputs[name] = _flat([result])
    return outputs


def uniforms_for(
    constants: Sequence[np.ndarray | Array], distances: Sequence[int]
) -> list[np.ndarray | Array]:
    """The parts of `uniforms`: the constants that are not bulky, and where the tables start.

    Those are the bulky constants, and then the graph's own.
    """
    small = [constant.ravel() for constant in constants if not is_bulky(constant)]
    return [*small, np.array([*distances, 0], np.float64)]


def lower(graph: Graph, closed: ClosedJaxpr, args: Sequence[Nodes]) -> list[Nodes]:
    """The outputs of a jaxpr, given its inputs, as arrays of nodes."""

    def apply(eqn: JaxprEqn, operands: list[Nodes]) -> list[Nodes]:
        graph.count_equation()
        results = _apply(graph, eqn, operands)
        return [x if isinstance(x, Table) else np.asarray(x, object) for x in results]

    return interpret(closed, args, apply, partial(_constant, graph))


def _apply(graph: Graph, eqn: JaxprEqn, args: list[Nodes]) -> Sequence[Nodes | Node]:
    name, params = eqn.primitive.name, eqn.params
    if own_operation(eqn) == "two_product":
        return np.frompyfunc(elementary.two_product, 2, 2)(*map(_unpacked, args))
    if own_operation(eqn) == FIELD:
        outputs = _call(
            graph, params["jaxpr"], args, graph.const(True, BOOL), _LARGEST_INLINED_FIELD
        )
        return _shaped(outputs, params["jaxpr"].out_avals)
    if name in _IDENTITIES or own_operation(eqn) == "fence":
        return args
    if name in CALLS:
        return lower(graph, called_jaxpr(eqn), args)
    if plain := for_one_orbit(eqn) or in_arithmetic(eqn):
        return lower(graph, plain, args)
    if name == "platform_index":  # Library code with a special form for some platform.
        general = [place is None or "cpu" in place for place in params["platforms"]].index(True)
        return [graph.const(general, INT)]
    if name in _CONTROL:
        return _CONTROL[name](graph, *args, **params)
    if name not in RULES and name != "iota":
        raise Unsupported(f"the primitive '{name}'")
    if not (avals := list(map(aval_of, eqn.outvars))):  # Unstacking an empty array.
        return []
    for aval in avals:
        kind_of(aval.dtype)
    if (views := _as_tables(eqn, args)) is not None:
        return [view if view.size > LARGEST_UNPACKED else view.nodes() for view in views]
    if (size := max(aval.size for aval in avals)) > tables.LARGEST_ARRAY:
        raise TooLarge(f"arithmetic on an array of {size} numbers")
    if name == "iota":
        counts = np.indices(params["shape"], params["dtype"])[params["dimension"]]
        return [_constant(graph, counts, counts.dtype)]
    kept = name == "gather"  # It reads from a table only the entries that it is asked for.
    result = _by_rule(eqn, *args[:kept], *map(_unpacked, args[kept:]))
    return result if isinstance(result, list) else [result]


def _by_rule(eqn: JaxprEqn, *args: Nodes) -> Node | np.ndarray | list[np.ndarray]:
    """Every number has 64 bits here, so a narrower result must still wrap, or be rounded."""
    name, dtype = eqn.primitive.name, aval_of(eqn.outvars[0]).dtype
    if dtype == np.float32 and name == "nextafter":
        raise Unsupported("nextafter in float32")
    result = RULES[name](*args, **eqn.params)
    if isinstance(result, list) or dtype not in (np.uint32, np.float32):
        return result
    if dtype == np.uint32:
        return np.asarray(result) & 0xFFFFFFFF
    return np.frompyfunc(lambda x: x.apply("to_float32"), 1, 1)(result)


def _as_tables(eqn: JaxprEqn, args: list[Nodes]) -> list[Table] | None:
    """The results of an equation that only rearranges tables, or works on each of their entries."""
    name, result = eqn.primitive.name, aval_of(eqn.outvars[0])
    if name in tables.VIEWS and isinstance(args[0], Table):
        views = tables.VIEWS[name](*args, **eqn.params)
        return [views] if isinstance(views, Table) else views
    if not args or result.size <= LARGEST_UNPACKED:
        return None
    if not all(isinstance(x, Table) or x.size == 1 for x in args):
        return None
    operands = [x if isinstance(x, Table) else x.item() for x in args]
    if name == "broadcast_in_dim":
        return [tables.elementwise(lambda x: x, operands, result.shape)]

    def entry(*nodes: Node) -> Node:
        return np.asarray(_by_rule(eqn, *map(np.asarray, nodes))).item()

    return [tables.elementwise(entry, operands, result.shape)] if name in ELEMENTWISE else None


def _constant(graph: Graph, value: ArrayLike, dtype: np.dtype) -> Nodes:
    kind = _KINDS.get(getattr(dtype, "kind", "")) or kind_of(dtype)
    array = np.asarray(value, dtype)
    if array.size > LARGEST_UNPACKED:
        return tables.known(graph, array, kind)
    return np.fromiter((graph.const(x, kind) for x in array.flat), object).reshape(array.shape)


def _unpacked(array: Nodes) -> np.ndarray:
    return array.nodes() if isinstance(array, Table) else array


def _flat(arrays: Sequence[Nodes]) -> list[Node]:
    return [node for array in arrays for node in _unpacked(array).flat]


def _shaped(nodes: Sequence[Node], like: Sequence[ShapedArray | Nodes]) -> list[np.ndarray]:
    supply = iter(nodes)
    return [np.fromiter(supply, object, x.size).reshape(x.shape) for x in like]


def _formal(graph: Graph, arrays: Sequence[Nodes]) -> tuple[list[Nodes], dict[Node, Node]]:
    """The arrays as a function sees them, and what each of its parameters stands for."""
    actual: dict[Node, Node] = {}

    def stand_in(node: Node) -> Node:
        if tables.is_shared(node):
            return node
        parameter = graph.node("parameter", node.kind, (), len(actual))
        actual[parameter] = node
        return parameter

    formal = [
        x
        if isinstance(x, Table) and x.is_shared
        else _shaped(list(map(stand_in, _flat([x]))), [x])[0]
        for x in arrays
    ]
    return formal, actual


def _call(
    graph: Graph, jaxpr: ClosedJaxpr, args: Sequence[Nodes], guard: Node, inline: int
) -> list[Node]:
    """Call a jaxpr that is lowered only once. One of up to `inline` operations is copied in."""
    formal, actual = _formal(graph, args)
    key = (id(jaxpr), *(x if isinstance(x, Table) else tuple(x.flat) for x in formal))
    if key not in graph.lowered:
        outputs = _flat(lower(graph, jaxpr, formal))
        nodes = reachable(outputs)
        function = Function([node for node in nodes if node.op == "parameter"], outputs)
        # The jaxpr is kept so that its id is not reused.
        graph.lowered[key] = function, [node for node in nodes if node.args], jaxpr
    function, operations, _ = graph.lowered[key]
    if len(operations) > inline:
        return graph.call(function, guard, [actual[p] for p in function.parameters])
    for node in operations:
        moved = tuple(actual.get(arg, arg) for arg in node.args)
        actual[node] = graph.node(node.op, node.kind, moved, node.detail)
    return [actual.get(node, node) for node in function.outputs]


def _cond(
    graph: Graph, index: np.ndarray, *args: Nodes, branches: Sequence[ClosedJaxpr], **_: object
) -> Sequence[Nodes]:
    """A branch runs only if some lane takes it."""
    which = index.item()
    if which.value is not None:
        return lower(graph, branches[int(which.value)], args)
    outcomes = [_call(graph, b, args, which.equals(i), inline=0) for i, b in enumerate(branches)]
    chosen = [choose(which, options) for options in zip(*outcomes, strict=True)]
    return _shaped(chosen, branches[0].out_avals)


def _while(
    graph: Graph,
    *args: Nodes,
    cond_jaxpr: ClosedJaxpr,
    body_jaxpr: ClosedJaxpr,
    cond_nconsts: int,
    body_nconsts: int,
) -> Sequence[Nodes]:
    fixed, state = args[: cond_nconsts + body_nconsts], list(args[cond_nconsts + body_nconsts :])
    # A loop that fills an array by its counter is far cheaper unrolled, where the index is known.
    for _ in range(_LONGEST_UNROLLED_LOOP if _writes_by_index(body_jaxpr.jaxpr) else 0):
        (running,) = _flat(lower(graph, cond_jaxpr, [*fixed[:cond_nconsts], *state]))
        if running.value is None:
            break
        if not running.value:
            return state
        state = lower(graph, body_jaxpr, [*fixed[cond_nconsts:], *state])
    formal, actual = _formal(graph, fixed)
    carry = _flat(state)
    moving = [graph.node("parameter", n.kind, (), i) for i, n in enumerate(carry, len(actual))]
    like = list(map(aval_of, body_jaxpr.jaxpr.outvars))
    parameters, state = [*actual, *moving], [*_shaped(moving, like)]
    test = Function(parameters, _flat(lower(graph, cond_jaxpr, formal[:cond_nconsts] + state)))
    body = Function(parameters, _flat(lower(graph, body_jaxpr, formal[cond_nconsts:] + state)))
    return _shaped(graph.loop(test, body, [*actual.values(), *carry]), like)


def _writes_by_index(jaxpr: Jaxpr) -> bool:
    names = {eqn.primitive.name for eqn in jaxpr.eqns}
    return bool(names & _WRITES) or any(map(_writes_by_index, subjaxprs(jaxpr)))


def _scan(
    graph: Graph, *args: Nodes, jaxpr: ClosedJaxpr, length: int, reverse: bool, **params: object
) -> Sequence[Nodes]:
    if not 0 < length <= _LONGEST_UNROLLED_LOOP:
        raise Unsupported(f"the primitive 'scan' of length {length}")
    consts, carries = scan_counts(params)
    carry, stacked = list(args[consts : consts + carries]), []
    sequences = list(map(_unpacked, args[consts + carries :]))
    for index in range(length)[:: -1 if reverse else 1]:
        outputs = lower(graph, jaxpr, [*args[:consts], *carry, *(x[index, ...] for x in sequences)])
        carry = outputs[:carries]
        stacked.append(outputs[carries:])
    return carry + [np.stack(ys) for ys in zip(*stacked[:: -1 if reverse else 1], strict=True)]


_CONTROL: dict[str, Callable[..., Sequence[Nodes]]] = {
    "cond": _cond,
    "while": _while,
    "scan": _scan,
}
