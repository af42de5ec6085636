"""A built-in class's source is the only place where its keys are stated."""

import inspect
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import jaxfli as jf
from jaxfli.declaration import declarations, indicators, ranges, systems

GENERATE = Path(__file__).parents[2] / "tools" / "generate.py"

LOGISTIC = '''
from typing import Annotated

from jaxfli.declaration import Range, built_in
from jaxfli.systems.base import System
from jaxfli.types import Parameter


@built_in
class Quadratic(System):
    """`x' = r x (1 - x)`."""

    name = "quadratic"
    discrete = True
    coordinates = ("x",)

    def __init__(self, r: Annotated[Parameter, Range(above=0, at_most=4)] = "3.7") -> None:
        super().__init__(self.coordinates, {"r": r})

    def rule(self, t, y):
        return self.params["r"] * y * (1 - y)
'''
ITS_USER = """
import math, sys
from jaxfli.cli import main

assert main(["scan", "--help"]) == 0
assert main(["scan", "a.toml", "--set", "system.r=5"]) == 2
assert main(["scan", "a.toml", "--set", "system.rr=1"]) == 2
assert "jax" not in sys.modules

import jaxfli as jf
from jaxfli.config.document import Config
from jaxfli.config.scan import ScanRequest

data = jf.scan(**ScanRequest(Config.load("a.toml")).arguments())
assert abs(data.fli - 5 * math.log(3.7)) < 1e-14  # The slope at 0 is r.
try:
    jf.Quadratic().replace(r=0)
except jf.InputError as error:
    print(error)
"""


def test_a_new_system_is_one_file(tmp_path):
    shutil.copytree(Path(jf.__file__).parent, tmp_path / "jaxfli")
    (tmp_path / "jaxfli" / "systems" / "quadratic.py").write_text(LOGISTIC)
    (tmp_path / "a.toml").write_text(
        '[system]\nname = "quadratic"\n[grid]\nx = 0\n[indicators.fli]\ntime = 5\n'
    )
    done = subprocess.run(
        [sys.executable, "-c", ITS_USER],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "quadratic x r (3.7)" in " ".join(done.stdout.split())
    assert "a.toml: system.r: must be above 0 and at most 4, not 5." in done.stderr
    assert "a.toml: system.rr: unknown key. Did you mean 'r'?" in done.stderr
    assert "r must be above 0 and at most 4, not 0.0." in done.stdout


@pytest.mark.parametrize(
    "one", [*systems().values(), *indicators().values()], ids=lambda one: one.class_name
)
def test_what_is_read_from_the_source_is_what_python_makes_of_it(one):
    cls = getattr(jf, one.class_name)
    _, *parameters = inspect.signature(cls.__init__).parameters.values()
    if parameters[-1].kind is inspect.Parameter.VAR_KEYWORD:
        _, *inherited = inspect.signature(cls.__base__.__init__).parameters.values()
        own = [x.name for x in parameters]
        parameters[-1:] = [x for x in inherited if x.name not in own]
    assert [(x.name, x.default) for x in parameters] == [
        (name, inspect.Parameter.empty if x.required else x.default)
        for name, x in one.arguments.items()
    ]
    assert ranges(cls) == {name: x.range for name, x in one.arguments.items() if x.range}
    # These would be missed if they were inherited.
    for name in ("discrete", "derived", "level", "named_orbits", "has_entries"):
        if name != "derived" or "spatial" not in one.arguments:
            assert one.constants.get(name) == (getattr(cls, name, None) or None)


@pytest.mark.parametrize(
    ("old", "new", "cure"),
    [
        ('"3.7"', "3.7", "write the default of r as text"),
        ('("x",)', 'tuple("x")', "not a literal"),
        ("def __init__", "def make", "an __init__ of its own"),
        ("Annotated[Parameter, Range(above=0, at_most=4)]", "list[int]", "give r a type"),
    ],
)
def test_a_declaration_that_cannot_be_read_says_why(old, new, cure):
    with pytest.raises(TypeError, match=f"Quadratic: .*{cure}"):
        list(declarations(LOGISTIC.replace(old, new), "quadratic"))


def test_the_manuals_tables_and_the_stub_follow_the_declarations():
    script = runpy.run_path(str(GENERATE))
    texts = {file: file.read_text(encoding="utf-8") for file in script["FILES"]}
    stale = [file.name for file, text in texts.items() if script["regenerated"](file) != text]
    assert not stale, "run `make generate`"
    assert all(f"begin generated: {name}" in "".join(texts.values()) for name in script["BLOCKS"])
