"""Writing a scalar graph as LLVM IR, with one vector of lanes for each scalar."""

from collections.abc import Sequence

import numpy as np

from jaxfli.engines.native.graph import BOOL, FLOAT, INT, Function, Node, Place, reachable

# By operation and the kind of its first argument. {t} is that argument's type, {r} the result's.
_INSTRUCTIONS = {
    **{(op, FLOAT): f"f{op} {{fuse}}{{t}} {{0}}, {{1}}" for op in ("add", "sub", "mul")},
    **{(op, INT): f"{op} {{t}} {{0}}, {{1}}" for op in ("add", "sub", "mul", "shl", "ashr")},
    **{(op, k): f"{op} {{t}} {{0}}, {{1}}" for op in ("and", "or", "xor") for k in (INT, BOOL)},
    **{
        (op, kind): f"{test} {{t}} {{0}}, {{1}}"
        for kind, tests in {
            FLOAT: ("fcmp olt", "fcmp ole", "fcmp oeq", "fcmp une"),
            INT: ("icmp slt", "icmp sle", "icmp eq", "icmp ne"),
            BOOL: ("icmp ult", "icmp ule", "icmp eq", "icmp ne"),
        }.items()
        for op, test in zip(("lt", "le", "eq", "ne"), tests, strict=True)
    },
    ("rounded_mul", FLOAT): "fmul {t} {0}, {1}",
    ("div", FLOAT): "fdiv {t} {0}, {1}",
    ("div", INT): "sdiv {t} {0}, {1}",
    ("neg", FLOAT): "fneg {t} {0}",
    ("neg", INT): "sub {t} zeroinitializer, {0}",
    ("select", BOOL): "select {t} {0}, {r} {1}, {r} {2}",
    ("convert", INT): "sitofp {t} {0} to {r}",
    ("bitcast", INT): "bitcast {t} {0} to {r}",
    ("bitcast", FLOAT): "bitcast {t} {0} to {r}",
}
_INTRINSICS = {"abs": "fabs", **{op: op for op in ("sqrt", "floor", "rint", "fma", "copysign")}}
_ELEMENTS = {FLOAT: "double", INT: "i64", BOOL: "i1"}


class Module:
    """LLVM functions over vectors of `width` lanes, or over scalars if that is 1.

    `fuse` lets a product and a sum round once, as one instruction. Double-double forbids that.
    """

    def __init__(self, width: int, fuse: bool) -> None:
        self.width, self.fuse = width, "contract " * fuse
        self.alignment = 16 if width > 1 else 8
        self.definitions: list[str] = []
        self.declarations: dict[str, str] = {}
        self._names: dict[Function, str] = {}

    def text(self) -> str:
        return "\n".join([*self.declarations.values(), *self.definitions])

    def type(self, kind: str) -> str:
        return f"<{self.width} x {_ELEMENTS[kind]}>" if self.width > 1 else _ELEMENTS[kind]

    def constant(self, kind: str, text: str | int) -> str:
        return f"splat ({_ELEMENTS[kind]} {text})" if self.width > 1 else str(text)

    def add_entry(self, name: str, outputs: Sequence[Node]) -> None:
        """`void name(uniforms, tables, input, output)`. Input and output may be the same memory."""
        body = _Body(self, list(outputs), self.constant(BOOL, 1))
        # An input that is only moved must be read before anything is written over it.
        for index, value in enumerate(list(map(body.typed, outputs))):
            address = body.add(f"getelementptr {self.type(FLOAT)}, ptr %output, i64 {index}")
            body.lines.append(f"store {value}, ptr {address}, align {self.alignment}")
        arguments = "ptr noalias %uniforms, ptr noalias %tables, ptr %input, ptr %output"
        self._define(f"internal void @{name}({arguments})", body, "void")

    def result_type(self, function: Function) -> str:
        return "{" + ", ".join(self.type(node.kind) for node in function.outputs) + "}"

    def name_of(self, function: Function) -> str:
        if function not in self._names:
            name = self._names[function] = f"@part{len(self._names)}"
            body, result = _Body(self, function.outputs, "%active"), "poison"
            packed = self.result_type(function)
            for index, node in enumerate(function.outputs):
                result = body.add(f"insertvalue {packed} {result}, {body.typed(node)}, {index}")
            parameters = "".join(f", {self.type(p.kind)} %p{p.detail}" for p in function.parameters)
            shared = f"ptr noalias %uniforms, ptr noalias %tables, {self.type(BOOL)} %active"
            header = f"internal fastcc {packed} {name}({shared}{parameters})"
            self._define(header, body, f"{packed} {result}")
        return self._names[function]

    def _define(self, header: str, body: "_Body", result: str) -> None:
        lines = "\n  ".join(body.lines)
        self.definitions.append(f"define {header} #0 {{\nb0:\n  {lines}\n  ret {result}\n}}")


def _neighbours(nodes: list[Node]) -> dict[Node, tuple[Node, Node]]:
    """The gathers that read a float64 beside another's, each with the two in order."""
    gathers = {(n.args[0], n.detail): n for n in nodes if n.op == "gather"}
    pairs: dict[Node, tuple[Node, Node]] = {}
    for (index, place), node in sorted(gathers.items(), key=lambda item: item[0][1].offset):
        second = gathers.get((index, place.moved(1)))
        if second is not None and node not in pairs and place.element == "double":
            pairs[node] = pairs[second] = node, second
    return pairs


class _Body:
    """Only the `active` lanes, which the callers' guards let in, can start a branch or a loop."""

    def __init__(self, module: Module, outputs: list[Node], active: str) -> None:
        self.module, self.block, self.active = module, "b0", active
        self.lines: list[str] = []
        self._values: dict[Node, str] = {}
        self._picks: dict[Node, list[str]] = {}
        nodes = reachable(outputs)
        pairs = _neighbours(nodes) if module.width > 1 else {}
        for node in nodes:
            if node.op in ("call", "loop"):
                self._picks[node] = self._call(node) if node.op == "call" else self._loop(node)
            elif node in pairs:
                if node not in self._values:
                    self._values |= zip(pairs[node], self._gather_two(pairs[node][0]), strict=True)
            elif node.args:
                self._values[node] = self._compute(node)

    def add(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def typed(self, node: Node) -> str:
        return f"{self.module.type(node.kind)} {self._value(node)}"

    def _value(self, node: Node) -> str:
        if node.op == "parameter":
            return f"%p{node.detail}"
        if node.op == "const":
            number = int(node.detail.view(np.uint64) if node.kind == FLOAT else node.detail)
            text = f"0x{number:016X}" if node.kind == FLOAT else number
            return self.module.constant(node.kind, text)
        # Memory is read where it is first needed, which keeps registers free until then.
        if node not in self._values:
            self._values[node] = self._load(node)
        return self._values[node]

    def _load(self, node: Node) -> str:
        vector = self.module.type(FLOAT)
        if node.op == "input":
            address = self.add(f"getelementptr {vector}, ptr %input, i64 {node.detail}")
            return self.add(f"load {vector}, ptr {address}, align {self.module.alignment}")
        scalar = self._read(self._address(node.detail), node.detail.element)
        if self.module.width == 1:
            return scalar
        first = self.add(f"insertelement {vector} poison, double {scalar}, i64 0")
        return self._shuffle(vector, first, "poison", [0] * self.module.width)

    def _address(self, place: Place) -> str:
        base = "%uniforms"
        if place.slot is not None:
            distance = self._read(self._address(Place(place.slot)), "double")
            distance = self.add(f"fptosi double {distance} to i64")
            base = self.add(f"getelementptr i8, ptr %tables, i64 {distance}")
        return self.add(f"getelementptr {place.element}, ptr {base}, i64 {place.offset}")

    def _read(self, address: str, element: str) -> str:
        number = self.add(f"load {element}, ptr {address}")
        return number if element == "double" else self.add(f"fpext float {number} to double")

    def _shuffle(self, vector: str, a: str, b: str, places: Sequence[int]) -> str:
        mask = ", ".join(f"i32 {place}" for place in places)
        return self.add(f"shufflevector {vector} {a}, {vector} {b}, <{len(places)} x i32> <{mask}>")

    def _external(self, result: str, name: str, *args: tuple[str, str]) -> str:
        kinds = ", ".join(kind for kind, _ in args)
        self.module.declarations[name] = f"declare {result} @{name}({kinds})"
        return self.add(f"call {result} @{name}({', '.join(map(' '.join, args))})")

    def _compute(self, node: Node) -> str:
        if node.op == "pick":
            return self._picks[node.args[0]][node.detail]
        width, result = self.module.width, self.module.type(node.kind)
        given, values = self.module.type(node.args[0].kind), list(map(self._value, node.args))
        if node.op in _INTRINSICS:
            name = f"llvm.{_INTRINSICS[node.op]}.{f'v{width}' * (width > 1)}f64"
            return self._external(result, name, *((given, value) for value in values))
        if (node.op, node.kind) == ("convert", INT):
            # A NaN in an idle lane must give some integer, never undefined behaviour.
            return self.add(
                f"freeze {result} {self.add(f'fptosi {given} {values[0]} to {result}')}"
            )
        if node.op in ("gather", "libm", "rsqrt14", "to_float32"):
            return getattr(self, f"_{node.op}")(node, values)
        template = _INSTRUCTIONS[node.op, node.args[0].kind]
        return self.add(template.format(*values, t=given, r=result, fuse=self.module.fuse))

    def _gather(self, node: Node, values: list[str]) -> str:
        width, element, base = self.module.width, node.detail.element, self._address(node.detail)
        addresses = self.add(f"getelementptr {element}, ptr {base}, {self.typed(node.args[0])}")
        if width == 1:
            return self._read(addresses, element)
        vector, bits = f"<{width} x {element}>", 64 if element == "double" else 32
        numbers = self._external(
            vector,
            f"llvm.masked.gather.v{width}f{bits}.v{width}p0",
            (f"<{width} x ptr>", addresses),
            ("i32", str(bits // 8)),
            (self.module.type(BOOL), "splat (i1 1)"),
            (vector, "poison"),
        )
        widened = f"fpext {vector} {numbers} to {self.module.type(FLOAT)}"
        return numbers if element == "double" else self.add(widened)

    def _gather_two(self, node: Node) -> list[str]:
        """Its entry and the next, by one load for each lane. Two gathers take far longer."""
        width, base, index = self.module.width, self._address(node.detail), self.typed(node.args[0])
        loads = []
        for lane in range(width):
            offset = self.add(f"extractelement {index}, i64 {lane}")
            address = self.add(f"getelementptr double, ptr {base}, i64 {offset}")
            loads.append(self.add(f"load <2 x double>, ptr {address}, align 8"))
        even, odd = self._joined(loads[::2], 2), self._joined(loads[1::2], 2)
        places = [lane // 2 * 2 + lane % 2 * width for lane in range(width)]
        vector = self.module.type(FLOAT)
        return [self._shuffle(vector, even, odd, [p + entry for p in places]) for entry in (0, 1)]

    def _joined(self, parts: list[str], size: int) -> str:
        """One vector from 1, 2, 4, ... of that size."""
        while len(parts) > 1:
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [self._shuffle(f"<{size} x double>", a, b, range(2 * size)) for a, b in pairs]
            size *= 2
        return parts[0]

    def _to_float32(self, node: Node, values: list[str]) -> str:
        wide = self.module.type(FLOAT)
        narrow = wide.replace("double", "float")
        rounded = self.add(f"fptrunc {wide} {values[0]} to {narrow}")
        return self.add(f"fpext {narrow} {rounded} to {wide}")

    def _libm(self, node: Node, values: list[str]) -> str:
        vector, result = self.module.type(FLOAT), "poison"
        for lane in range(self.module.width):
            args = [
                ("double", self.add(f"extractelement {vector} {v}, i64 {lane}")) for v in values
            ]
            scalar = self._external("double", node.detail, *args)
            result = self.add(f"insertelement {vector} {result}, double {scalar}, i64 {lane}")
        return result

    def _rsqrt14(self, node: Node, values: list[str]) -> str:
        register, size = "<8 x double>", 8
        parts = [
            self._external(
                register,
                "llvm.x86.avx512.rsqrt14.pd.512",
                (register, self._shuffle(self.module.type(FLOAT), values[0], "poison", places)),
                (register, "zeroinitializer"),
                ("i8", "-1"),
            )
            for places in np.arange(self.module.width).reshape(-1, size).tolist()
        ]
        return self._joined(parts, size)

    def _new_block(self) -> str:
        return f"b{len(self.lines)}"

    def _enter(self, block: str) -> None:
        self.lines.append(f"{block}:")
        self.block = block

    def _branch_if_any(self, wish: str, yes: str, no: str) -> str:
        mask = self.add(f"and {self.module.type(BOOL)} {wish}, {self.active}")
        some = mask
        if (width := self.module.width) > 1:
            name = f"llvm.vector.reduce.or.v{width}i1"
            some = self._external("i1", name, (self.module.type(BOOL), mask))
        self.lines.append(f"br i1 {some}, label %{yes}, label %{no}")
        return mask

    def _invoke(self, function: Function, active: str, args: Sequence[str]) -> list[str]:
        packed, name = self.module.result_type(function), self.module.name_of(function)
        passed = ", ".join(
            ["ptr %uniforms, ptr %tables", f"{self.module.type(BOOL)} {active}", *args]
        )
        result = self.add(f"call fastcc {packed} {name}({passed})")
        return [
            self.add(f"extractvalue {packed} {result}, {i}") for i in range(len(function.outputs))
        ]

    def _call(self, node: Node) -> list[str]:
        guard, args = self._value(node.args[0]), list(map(self.typed, node.args[1:]))
        before, label = self.block, self._new_block()
        taken = self._branch_if_any(guard, f"{label}.taken", f"{label}.after")
        self._enter(f"{label}.taken")
        results = self._invoke(node.detail, taken, args)
        self.lines.append(f"br label %{label}.after")
        self._enter(f"{label}.after")
        return [
            self.add(
                f"phi {self.module.type(output.kind)} "
                f"[{result}, %{label}.taken], [zeroinitializer, %{before}]"
            )
            for output, result in zip(node.detail.outputs, results, strict=True)
        ]

    def _loop(self, node: Node) -> list[str]:
        test, body = node.detail
        fixed = len(node.args) - len(body.outputs)
        args, starts = list(map(self.typed, node.args[:fixed])), map(self._value, node.args[fixed:])
        moving = list(
            zip(starts, (self.module.type(out.kind) for out in body.outputs), strict=True)
        )
        before, label = self.block, self._new_block()
        self.lines.append(f"br label %{label}.test")
        self._enter(f"{label}.test")
        state = [
            self.add(f"phi {kind} [{start}, %{before}], [%{label}.next{i}, %{label}.body]")
            for i, (start, kind) in enumerate(moving)
        ]
        args += [f"{kind} {value}" for (_, kind), value in zip(moving, state, strict=True)]
        (wish,) = self._invoke(test, self.active, args)
        running = self._branch_if_any(wish, f"{label}.body", f"{label}.after")
        self._enter(f"{label}.body")
        mask = f"{self.module.type(BOOL)} {running}"
        for i, new in enumerate(self._invoke(body, running, args)):
            kind = moving[i][1]
            self.lines.append(f"%{label}.next{i} = select {mask}, {kind} {new}, {kind} {state[i]}")
        self.lines.append(f"br label %{label}.test")
        self._enter(f"{label}.after")
        return state
