"""What a built-in system or indicator states about itself, read without importing it.

A class that is marked `@built_in` is its own declaration:

- its constants, such as `name` and `coordinates`;
- the arguments of its `__init__`, with their defaults and a type from `jaxfli.types`;
- a `Range` for any of them, as in `Annotated[Parameter, Range(above=0)]`;
- its docstring, whose first paragraph is the formula and whose `Args` explain the arguments.

The config's keys, `--help` and the manual's tables follow from that. Importing the class would load
JAX, which takes a second, so they read its source. Hence all of these must be plain literals, in
the class's own body or that of a `@built_in_base`. A constant may also be imported by name, from a
module that does not load JAX.
"""

import ast
import inspect
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TypeVar, get_args

from jaxfli.errors import InputError

# What a `Direction` may be in place of numbers.
VECTOR_NAMES = ("equal", "generic")
# What a `TangentMeasure` may be.
TANGENT_MEASURES = ("regularized", "cartesian")

_PACKAGE = Path(__file__).parent
_Class = TypeVar("_Class", bound=type)
_Constant = TypeVar("_Constant")


def built_in(cls: _Class) -> _Class:
    """Mark a class of `jaxfli/systems` or `jaxfli/indicators` as one that users can name."""
    return cls


def built_in_base(cls: _Class) -> _Class:
    """Mark a class whose constants and arguments its `@built_in` subclasses inherit.

    One that has an `__init__` of its own passes the other arguments on as `**options`.
    """
    return cls


@dataclass(frozen=True, kw_only=True)
class Range:
    """The values that an argument may take. A bound is a whole number, or a ratio as text.

    Attributes:
        hint: A sentence that follows a config's refusal.
        refusal: The whole refusal, with `{}` for the value, in place of the usual one.
    """

    above: int | str | None = None
    at_least: int | str | None = None
    below: int | str | None = None
    at_most: int | str | None = None
    hint: str = ""
    refusal: str = ""

    def __contains__(self, value: float | Fraction) -> bool:
        return (
            (self.above is None or value > Fraction(self.above))
            and (self.at_least is None or value >= Fraction(self.at_least))
            and (self.below is None or value < Fraction(self.below))
            and (self.at_most is None or value <= Fraction(self.at_most))
        )

    def __str__(self) -> str:
        bounds = {
            "above {}": self.above,
            "{} or more": self.at_least,
            "below {}": self.below,
            "at most {}": self.at_most,
        }
        return " and ".join(words.format(x) for words, x in bounds.items() if x is not None)

    @property
    def least_count(self) -> int:
        """For an argument that counts something."""
        return int(self.at_least or 1)

    def check(self, name: str, value: float) -> None:
        if value not in self:
            raise InputError(self.refusal.format(value) or f"{name} must be {self}, not {value}.")


@cache
def ranges(cls: type) -> dict[str, Range]:
    """The range of each argument that has one, for a class that is already imported."""
    return {
        name: extra
        for base in reversed(cls.__mro__)
        if "__init__" in vars(base)
        for name, annotation in inspect.get_annotations(vars(base)["__init__"]).items()
        for extra in get_args(annotation)
        if isinstance(extra, Range)
    }


@dataclass(frozen=True)
class Argument:
    """One argument of `__init__`, and so one key of a config's table.

    Attributes:
        type: Its name in `jaxfli.types`, or "bool" or "Window".
        default: None also if it is required.
    """

    type: str
    required: bool
    default: int | str | None
    range: Range | None
    meaning: str

    @property
    def default_note(self) -> str:
        """Such as " (1.4)", to follow its name."""
        return "" if self.default is None else f" ({self.default})".lower()


@dataclass(frozen=True)
class Declaration:
    """A built-in class, as its source describes it."""

    module: str
    class_name: str
    summary: str
    constants: Mapping[str, object]
    arguments: Mapping[str, Argument]

    def constant(self, name: str, default: _Constant) -> _Constant:
        """One of the class's constants, which has the type of `default`."""
        value = self.constants.get(name, default)
        if not isinstance(value, type(default)):
            raise TypeError(f"{self.class_name}.{name} must be a {type(default).__name__}.")
        return value

    def names(self, constant: str) -> tuple[str, ...]:
        """A constant that lists names, such as `coordinates`."""
        return self.constant(constant, ())

    @property
    def presets(self) -> dict[str, dict[str, str]]:
        """Named sets of values for a system's parameters."""
        return self.constant("presets", {})

    def of_type(self, *types: str) -> tuple[str, ...]:
        return tuple(name for name, one in self.arguments.items() if one.type in types)

    def load(self) -> type:
        """The class itself. This loads JAX."""
        return getattr(import_module(self.module), self.class_name)


@cache
def systems() -> dict[str, Declaration]:
    """The built-in systems, by `name`."""
    return _declared_in("systems", "name")


@cache
def indicators() -> dict[str, Declaration]:
    """The built-in indicators, by `kind`."""
    return _declared_in("indicators", "kind")


def _declared_in(package: str, label: str) -> dict[str, Declaration]:
    found: dict[str, Declaration] = {}
    for path in (_PACKAGE / package).rglob("[!.]*.py"):
        module = ".".join(path.relative_to(_PACKAGE.parent).with_suffix("").parts)
        for one in declarations(path.read_text(encoding="utf-8"), module):
            name = one.constant(label, "")
            if not name or name in found:
                raise TypeError(f"{module}: give {one.class_name} a `{label}` of its own.")
            found[name] = one
    return dict(sorted(found.items()))


def declarations(source: str, module: str) -> Iterator[Declaration]:
    """Those in one file's text."""
    return _marked("built_in", source, module)


def _marked(mark: str, source: str, module: str) -> Iterator[Declaration]:
    body = ast.parse(source).body if f"@{mark}\n" in source else []
    imports = [line for line in body if isinstance(line, ast.ImportFrom)]
    origins = {one.name: line.module or "" for line in imports for one in line.names}
    for node in body:
        if isinstance(node, ast.ClassDef) and mark in map(ast.unparse, node.decorator_list):
            try:
                yield _read_class(node, module, origins)
            except ValueError as error:
                raise TypeError(f"{module}: cannot read {node.name}: {error}") from None


@cache
def _bases_in(module: str) -> dict[str, Declaration]:
    if not module.startswith(f"{_PACKAGE.name}."):
        return {}
    source = _PACKAGE.parent.joinpath(*module.split(".")).with_suffix(".py").read_text("utf-8")
    return {one.class_name: one for one in _marked("built_in_base", source, module)}


def _read_class(node: ast.ClassDef, module: str, origins: Mapping[str, str]) -> Declaration:
    """`origins` has the module that each imported name comes from."""

    def constant(value: ast.expr) -> object:
        if isinstance(value, ast.Name) and value.id in origins:
            return getattr(import_module(origins[value.id]), value.id)
        return _literal(value)

    parent = "".join(map(ast.unparse, node.bases[:1]))
    base = _bases_in(origins.get(parent, "")).get(parent)
    docstring = ast.get_docstring(node) or ""
    constants = dict(base.constants) if base else {}
    for line in node.body:
        match line:
            case ast.Assign([ast.Name(name)], value):
                constants[name] = constant(value)
            case ast.AnnAssign(ast.Name(name), kind, ast.expr() as value):
                if ast.unparse(kind).startswith("ClassVar"):
                    constants[name] = constant(value)
    methods = {line.name: line for line in node.body if isinstance(line, ast.FunctionDef)}
    arguments = {}
    if arguments_of_own := "__init__" in methods:
        arguments = dict(_read_arguments(methods["__init__"].args, _meanings(docstring)))
    elif base is None:
        raise ValueError("it needs an __init__ of its own.")
    for name, argument in base.arguments.items() if base else ():
        # Only a class with no `__init__` repeats what the arguments mean.
        arguments.setdefault(name, replace(argument, meaning="") if arguments_of_own else argument)
    summary = " ".join(docstring.partition("\n\n")[0].split())
    return Declaration(module, node.name, summary, constants, arguments)


def _read_arguments(
    signature: ast.arguments, meanings: Mapping[str, str]
) -> Iterator[tuple[str, Argument]]:
    positional = signature.args[1:]
    no_defaults = [None] * (len(positional) - len(signature.defaults))
    defaults = [*no_defaults, *signature.defaults, *signature.kw_defaults]
    for argument, default in zip([*positional, *signature.kwonlyargs], defaults, strict=True):
        type_name, allowed = _read_type(argument.annotation, argument.arg)
        value = default and _literal(default)
        if not isinstance(value, int | str | None):
            raise ValueError(f"write the default of {argument.arg} as text, to keep it exact.")
        meaning = meanings.get(argument.arg, "")
        yield argument.arg, Argument(type_name, default is None, value, allowed, meaning)


def _read_type(annotation: ast.expr | None, argument: str) -> tuple[str, Range | None]:
    match annotation:
        case ast.Name(name):
            return name, None
        case ast.BinOp(optional, ast.BitOr(), ast.Constant(None)):
            return _read_type(optional, argument)
        case ast.Subscript(ast.Name("Annotated"), ast.Tuple([inner, ast.Call(keywords=bounds)])):
            allowed = Range(**{str(one.arg): ast.literal_eval(one.value) for one in bounds})
            return _read_type(inner, argument)[0], allowed
    raise ValueError(f"give {argument} a type from jaxfli.types.")


def _literal(node: ast.expr) -> object:
    try:
        return ast.literal_eval(node)
    except ValueError:
        raise ValueError(f"{ast.unparse(node)} is not a literal.") from None


def _meanings(docstring: str) -> dict[str, str]:
    """The entries under `Args:`, whose further lines are indented more."""
    entries = re.findall(r"^    (\w+): (.*(?:\n        .*)*)", docstring, re.MULTILINE)
    return {name: " ".join(text.split()) for name, text in entries}
