"""Reading a jaxpr into a scalar graph: constants, calls and control flow."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from jax.extend.core import Literal

from jaxfli.engines.native import elementary, indexing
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
from jaxfli.engines.native.rules import RULES, each, kind_of

# The parameter that holds the callee, for each primitive that is only a call.
_CALLS = {
    "jit": "jaxpr",
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
    "checkpoint": "jaxpr",
    "remat2": "jaxpr",
}
_LARGEST_ARRAY = 4096
_LONGEST_UNROLLED_LOOP = 256


def lower(graph: Graph, closed: Any, args: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The outputs of a jaxpr, given its inputs, as arrays of nodes."""
    jaxpr, consts = getattr(closed, "jaxpr", closed), getattr(closed, "consts", ())
    values = dict(zip(jaxpr.constvars, (_constant(graph, c) for c in consts), strict=True))
    values.update(zip(jaxpr.invars, args, strict=True))

    def read(atom: Any) -> np.ndarray:
        if isinstance(atom, Literal):
            return _constant(graph, np.asarray(atom.val, atom.aval.dtype))  # type: ignore[attr-defined]
        return values[atom]

    for eqn in jaxpr.eqns:
        results = _apply(graph, eqn, [read(atom) for atom in eqn.invars])
        for variable, result in zip(eqn.outvars, results, strict=True):
            values[variable] = np.asarray(result, object)
    return [read(atom) for atom in jaxpr.outvars]


def _apply(graph: Graph, eqn: Any, args: list[np.ndarray]) -> Sequence[Any]:
    name, params = eqn.primitive.name, eqn.params
    if name == "jit" and params["name"] == "two_product":
        return np.frompyfunc(elementary.two_product, 2, 2)(*args)
    if name in _CALLS:
        return lower(graph, params[_CALLS[name]], args)
    if name in _CONTROL:
        return _CONTROL[name](graph, *args, **params)
    if name not in RULES and name != "iota":
        raise Unsupported(f"the primitive '{name}'")
    for aval in (variable.aval for variable in eqn.outvars):
        kind_of(aval.dtype)
        if aval.size > _LARGEST_ARRAY:
            raise Unsupported(f"arithmetic on an array of {aval.size} numbers")
    if name == "iota":
        counts = np.indices(params["shape"], params["dtype"])[params["dimension"]]
        return [_constant(graph, counts)]
    result = RULES[name](*args, **params)
    return result if eqn.primitive.multiple_results else [result]


def _constant(graph: Graph, value: Any) -> np.ndarray:
    value = np.asarray(value)
    kind = {"f": FLOAT, "i": INT, "u": INT, "b": BOOL}.get(value.dtype.kind) or kind_of(value.dtype)
    return np.asarray(np.frompyfunc(lambda x: graph.const(x, kind), 1, 1)(value), object)


def _flat(arrays: Sequence[np.ndarray]) -> list[Node]:
    return [node for array in arrays for node in array.flat]


def _shaped(nodes: Sequence[Node], like: Sequence[Any]) -> list[np.ndarray]:
    supply = iter(nodes)
    return [np.fromiter(supply, object, x.size).reshape(x.shape) for x in like]


def _is_shared(node: Node) -> bool:
    """Whether a function can reach this node without being handed it."""
    return node.op in ("const", "uniform")


def _formal(
    graph: Graph, arrays: Sequence[np.ndarray], numbering: Iterator[int], actual: dict[Node, Node]
) -> list[np.ndarray]:
    """The arrays with a parameter for each node that is not shared, noted in `actual`."""

    def stand_in(node: Node) -> Node:
        if _is_shared(node):
            return node
        parameter = graph.node("parameter", node.kind, (), next(numbering))
        actual[parameter] = node
        return parameter

    return [x if x.size > _LARGEST_ARRAY else np.asarray(each(stand_in)(x), object) for x in arrays]


def _cond(graph: Graph, index: np.ndarray, *args: np.ndarray, branches: Any, **_: Any) -> Any:
    """Each branch is a function, which runs only if some lane takes it."""
    which = index[()]
    if which.value is not None:
        return lower(graph, branches[int(which.value)], args)
    actual: dict[Node, Node] = {}
    formal = _formal(graph, args, iter(range(1 << 30)), actual)
    signature = tuple(x.flat[0] if x.size > _LARGEST_ARRAY else tuple(x.flat) for x in formal)
    outcomes = []
    for number, branch in enumerate(branches):
        key = (id(branch), signature)
        if key not in graph.functions:
            outputs = _flat(lower(graph, branch, formal))
            nodes = reachable(outputs)
            trivial = all(node.op == "parameter" or _is_shared(node) for node in nodes)
            function = Function([node for node in nodes if node.op == "parameter"], outputs)
            # The branch is kept so that its id is not reused.
            graph.functions[key] = function, trivial, branch
        function, trivial, _branch = graph.functions[key]
        if trivial:
            outcomes.append([actual.get(node, node) for node in function.outputs])
        else:
            passed = [actual[parameter] for parameter in function.parameters]
            outcomes.append(graph.call(function, which.equals(number), passed))
    chosen = [indexing.choose(which, options) for options in zip(*outcomes, strict=True)]
    return _shaped(chosen, branches[0].out_avals)


def _while(
    graph: Graph,
    *args: np.ndarray,
    cond_jaxpr: Any,
    body_jaxpr: Any,
    cond_nconsts: int,
    body_nconsts: int,
) -> list[np.ndarray]:
    fixed, carry = args[: cond_nconsts + body_nconsts], args[cond_nconsts + body_nconsts :]
    actual: dict[Node, Node] = {}
    numbering = iter(range(1 << 30))
    formal = _formal(graph, fixed, numbering, actual)
    moving = [graph.node("parameter", node.kind, (), next(numbering)) for node in _flat(carry)]
    parameters, state = [*actual, *moving], _shaped(moving, carry)
    test = Function(parameters, _flat(lower(graph, cond_jaxpr, formal[:cond_nconsts] + state)))
    body = Function(parameters, _flat(lower(graph, body_jaxpr, formal[cond_nconsts:] + state)))
    return _shaped(graph.loop(test, body, [*actual.values(), *_flat(carry)]), carry)


def _scan(
    graph: Graph,
    *args: np.ndarray,
    jaxpr: Any,
    length: int,
    reverse: bool,
    **params: Any,
) -> list[np.ndarray]:
    if not 0 < length <= _LONGEST_UNROLLED_LOOP:
        raise Unsupported(f"the primitive 'scan' of length {length}")
    consts, carries = _scan_counts(params)
    carry, stacked = list(args[consts : consts + carries]), []
    for index in range(length)[:: -1 if reverse else 1]:
        slices = [x[index, ...] for x in args[consts + carries :]]
        outputs = lower(graph, jaxpr, [*args[:consts], *carry, *slices])
        carry = outputs[:carries]
        stacked.append(outputs[carries:])
    return carry + [np.stack(ys) for ys in zip(*stacked[:: -1 if reverse else 1], strict=True)]


def _scan_counts(params: dict[str, Any]) -> tuple[int, int]:
    if "num_consts" in params:
        return params["num_consts"], params["num_carry"]
    consts, carry, _ = params["ft_in"].unpack()
    return len(consts), len(carry)


_CONTROL: dict[str, Any] = {"cond": _cond, "while": _while, "scan": _scan}
