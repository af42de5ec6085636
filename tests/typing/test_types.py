"""Editors and type checkers see the public names, though these are imported lazily."""

import dataclasses
import subprocess
import sys
from pathlib import Path

import pytest

import jaxfli as jf
from jaxfli.plotting.options import Options, PlotOptions
from jaxfli.solver import SolverSettings

ROOT = Path(__file__).parents[2]


def test_a_typed_program_passes_and_its_mistakes_do_not(tmp_path):
    every_name = tmp_path / "every_name.py"
    every_name.write_text(
        "import jaxfli as jf\n" + "".join(f"reveal_type(jf.{n})\n" for n in jf.__all__)
    )
    program = Path(__file__).with_name("user_program.py")
    # With the project's own settings, so that the cache of `make lint` serves.
    command = [sys.executable, "-m", "mypy", str(program), str(every_name)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    revealed = [line.partition("Revealed type is ")[2] for line in done.stdout.splitlines()]
    assert sum(one.startswith(('"def (', '"Overload(def (')) for one in revealed) == len(
        jf.__all__
    ), done.stdout


@pytest.mark.parametrize(("keywords", "cls"), [(SolverSettings, jf.Solver), (PlotOptions, Options)])
def test_typed_keywords_are_the_fields_that_they_stand_for(keywords, cls):
    assert keywords.__optional_keys__ == {field.name for field in dataclasses.fields(cls)}


def test_importing_the_package_and_listing_its_names_loads_no_library():
    code = "import jaxfli, sys; assert 'scan' in dir(jaxfli); exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
