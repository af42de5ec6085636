import json
from importlib.metadata import version
from pathlib import Path

import pytest

from jaxfli.engines import trial


def test_it_names_the_engine_and_why_and_measures_the_scan(jaxfli):
    code, out, _ = jaxfli("doctor shear.toml --json")
    report = json.loads(out)
    (cpu,) = report["devices"]
    assert (code, cpu["engine"], cpu["trial"]) == (0, "native", "passed")
    assert cpu["orbits_per_second"] > 0 and report["versions"]["jax"] == version("jax")


def test_a_failure_is_reported_and_not_raised(jaxfli, monkeypatch):
    monkeypatch.setattr(trial, "mismatch", lambda *_: "a map differs")
    code, out, _ = jaxfli("doctor shear.toml --set solver.engine=cuda")
    assert code == 1
    assert all(words in out for words in ("a map differs", "asks for it", "needs an NVIDIA GPU"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("shear.toml --target sm_90", "go together"),
        ("shear.toml --target h100 --dump out", "sm_90 for an H100"),
        ("shear.toml --target sm_90 --dump shear.toml", "is a file"),
        ("shear.toml --target sm_90 --dump out --set solver.precision=float32", "float32"),
        ("--set solver.engine=xla", "name one"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(jaxfli, line, message):
    code, _, err = jaxfli(f"doctor {line}")
    assert code == 2 and message in err
    assert not Path("out").exists()
