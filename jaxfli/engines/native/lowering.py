"""Reading a jaxpr into a scalar graph: constants, calls and control flow."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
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
    jit_name,
    scan_counts,
)
from jaxfli.engines.native import elementary
from jaxfli.engines.native.graph import (
    BOOL,
    FLOAT,
    INT,
    Function,
    Graph,
    Node,
    Unsupported,
    reachable,
)
from jaxfli.engines.native.indexing import Uniforms, choose
from jaxfli.engines.native.rules import RULES, kind_of
from jaxfli.engines.program import LARGEST_UNPACKED, Program

# What a variable of a jaxpr becomes: an array of nodes, or a large one that is still in memory.
Nodes: TypeAlias = np.ndarray | Uniforms

_IDENTITIES = {"copy", "stop_gradient", "optimization_barrier"}
_WRITES = {"maybe_set", "vprim", "dynamic_update_slice", "scatter"}
_KINDS = {"f": FLOAT, "i": INT, "u": INT, "b": BOOL}
# Every entry and every pass becomes code of its own, which past these takes minutes to compile.
_LARGEST_ARRAY = 4096
_LONGEST_UNROLLED_LOOP = 256
# A call costs about 30 instructions, and a copy of a field in every stage costs compile time.
_LARGEST_INLINED_FIELD = 600


def lower_program(program: Program, graph: Graph) -> dict[str, list[Node]]:
    """The outputs of `init`, `advance` and `finish`. The constants lie end to end in `uniforms`."""
    uniforms: list[Nodes] = []
    offset = 0
    for aval in program.constants:
        table = Uniforms(graph, offset, aval.shape)
        uniforms.append(table if math.prod(table.shape) > LARGEST_UNPACKED else table.nodes())
        offset += math.prod(table.shape)
    outputs = {}
    for name in ("init", "advance", "finish"):
        jaxpr = getattr(program, name)
        inputs = (graph.node("input", FLOAT, (), i) for i in range(jaxpr.in_avals[-1].size))
        (result,) = lower(graph, jaxpr, [*uniforms, np.fromiter(inputs, object)])
        outputs[name] = _flat([result])
    return outputs


def lower(graph: Graph, closed: ClosedJaxpr, args: Sequence[Nodes]) -> list[Nodes]:
    """The outputs of a jaxpr, given its inputs, as arrays of nodes."""

    def apply(eqn: JaxprEqn, operands: list[Nodes]) -> list[Nodes]:
        results = _apply(graph, eqn, operands)
        return [x if isinstance(x, Uniforms) else np.asarray(x, object) for x in results]

    return interpret(closed, args, apply, partial(_constant, graph))


def _apply(graph: Graph, eqn: JaxprEqn, args: list[Nodes]) -> Sequence[Nodes | Node]:
    name, params = eqn.primitive.name, eqn.params
    if jit_name(eqn) == "two_product":
        return np.frompyfunc(elementary.two_product, 2, 2)(*map(_unpacked, args))
    if jit_name(eqn) == FIELD:
        outputs = _call(
            graph, params["jaxpr"], args, graph.const(True, BOOL), _LARGEST_INLINED_FIELD
        )
        return _shaped(outputs, params["jaxpr"].out_avals)
    if name in _IDENTITIES or jit_name(eqn) == "fence":
        return args
    if name in CALLS:
        return lower(graph, called_jaxpr(eqn), args)
    if plain := for_one_orbit(eqn):
        return lower(graph, plain, args)
    if name in _CONTROL:
        return _CONTROL[name](graph, *args, **params)
    if name not in RULES and name != "iota":
        raise Unsupported(f"the primitive '{name}'")
    for aval in map(aval_of, eqn.outvars):
        kind_of(aval.dtype)
        if aval.size > _LARGEST_ARRAY:
            raise Unsupported(f"arithmetic on an array of {aval.size} numbers")
    if name == "iota":
        counts = np.indices(params["shape"], params["dtype"])[params["dimension"]]
        return [_constant(graph, counts, counts.dtype)]
    if name == "dynamic_slice" and isinstance(args[0], Uniforms):
        return [args[0].window(_flat(args[1:]), params["slice_sizes"])]
    result = RULES[name](*map(_unpacked, args), **params)
    if isinstance(result, list):
        return result
    # Integers have 64 bits here. Unsigned ones, which searches count in, must still wrap.
    return [
        np.asarray(result) & 0xFFFFFFFF if aval_of(eqn.outvars[0]).dtype == np.uint32 else result
    ]


def _constant(graph: Graph, value: ArrayLike, dtype: np.dtype) -> np.ndarray:
    kind = _KINDS.get(getattr(dtype, "kind", "")) or kind_of(dtype)
    value = np.asarray(value, dtype)
    return np.fromiter((graph.const(x, kind) for x in value.flat), object).reshape(value.shape)


def _unpacked(array: Nodes) -> np.ndarray:
    return array.nodes() if isinstance(array, Uniforms) else array


def _flat(arrays: Sequence[Nodes]) -> list[Node]:
    return [node for array in arrays for node in _unpacked(array).flat]


def _shaped(nodes: Sequence[Node], like: Sequence[ShapedArray | np.ndarray]) -> list[np.ndarray]:
    supply = iter(nodes)
    return [np.fromiter(supply, object, x.size).reshape(x.shape) for x in like]


def _formal(graph: Graph, arrays: Sequence[Nodes]) -> tuple[list[Nodes], dict[Node, Node]]:
    """The arrays as a function sees them, and what each of its parameters stands for."""
    actual: dict[Node, Node] = {}

    def stand_in(node: Node) -> Node:
        if node.op in ("const", "uniform"):
            return node
        parameter = graph.node("parameter", node.kind, (), len(actual))
        actual[parameter] = node
        return parameter

    formal = [
        x if isinstance(x, Uniforms) else _shaped(list(map(stand_in, x.flat)), [x])[0]
        for x in arrays
    ]
    return formal, actual


def _call(
    graph: Graph, jaxpr: ClosedJaxpr, args: Sequence[Nodes], guard: Node, inline: int
) -> list[Node]:
    """Call a jaxpr that is lowered only once. One of up to `inline` operations is copied in."""
    formal, actual = _formal(graph, args)
    key = (id(jaxpr), *(x if isinstance(x, Uniforms) else tuple(x.flat) for x in formal))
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
