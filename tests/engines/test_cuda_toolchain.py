"""The kernel's PTX through NVIDIA's assembler and XLA's compiler, with no GPU."""

import json
import os
import re
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

from jaxfli.cli import main

# Only what XLA needs to know to compile for one.
H100 = """
gpu_device_info {
  threads_per_block_limit: 1024 threads_per_warp: 32 threads_per_core_limit: 2048
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472 core_count: 132 fpus_per_core: 128
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  memory_bandwidth: 3352320000000 l2_cache_size: 52428800 clock_rate_ghz: 1.98
  device_memory_size: 84929347584 registers_per_core_limit: 65536
  registers_per_block_limit: 65536 cuda_compute_capability { major: 9 minor: 0 }
}
platform_name: "CUDA"
dnn_version_info { major: 9 minor: 7 }
device_description_str: "H100"
"""
COMPILE_LAUNCHES = """
import sys
import jax
import jaxfli as jf
from jax.experimental import topologies
from jaxfli.engines import runner
from jaxfli.engines.evaluate import integration

jax.config.update("jax_enable_x64", True)
(gpu,) = topologies.get_topology_desc(
    "h100", "cuda", target_config=sys.argv[1], topology="1x1x1"
).devices
system, cuda = jf.CR3BP(0.001, 3.03), jf.Solver("cuda")

def launches(function, *arguments):
    place = jax.sharding.SingleDeviceSharding(gpu)
    shapes = [jax.ShapeDtypeStruct(*argument, sharding=place) for argument in arguments]
    return jax.jit(function).lower(*shapes).compile().as_text().count('"__gpu$xla.gpu.ptx"')

task = integration(system, [jf.FLI(5)], system.coordinates, cuda)
lanes = runner.kernel_for(task, 5, cuda).engine
arrays = [((9,), float), ((1,), float), ((5, 4096), float), ((), int), ((), int)]
once = lambda uniforms, tables, *rest: lanes._launch_once([uniforms, tables], *rest)
print(launches(once, *arrays, *((s, float) for s in lanes._shapes(4096)[:2])))

type(lanes).wait = lambda *_: None  # It would load the kernel into a GPU.
gradient = jax.vmap(jax.grad(lambda z: jf.fli(system, z, 5.0, solver=cuda)))
print(launches(gradient, ((4096, 4), float)))
"""


def installed(package):
    try:
        return metadata.distribution(package)
    except metadata.PackageNotFoundError:
        return None


@pytest.fixture(scope="module")
def ptxas():
    if wheel := installed("nvidia-cuda-nvcc-cu12"):
        return wheel.locate_file("nvidia/cuda_nvcc/bin/ptxas")
    assert sys.platform != "linux", "the test extra brings ptxas"
    return shutil.which("ptxas") or pytest.skip("NVIDIA has no assembler for this platform")


@pytest.fixture
def dump(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("jaxfli.engines.cache.use_disk_cache", lambda: None)

    def run(line):
        assert main(["doctor", *line.split(), "--dump", str(tmp_path), "--json"]) == 0
        files = list(map(Path, json.loads(capsys.readouterr().out)["kernels"]))
        assert sorted(files) == sorted(tmp_path.glob("*.ptx"))
        return {file.stem: file for file in files}

    return run


def assemble(ptxas, file, target):
    subprocess.run([ptxas, f"-arch={target}", file, "-o", file.with_suffix(".cubin")], check=True)


@pytest.mark.parametrize(
    ("config", "target"),
    [
        ("standard-map-tangle", "sm_80"),
        ("standard-map-portrait", "sm_90"),
        ("paper-plain-fli --set solver.engine=cuda", "sm_80"),
        ("paper-plain-fli", "sm_90"),
        pytest.param("quickstart", "sm_80", marks=pytest.mark.slow),
        pytest.param("quickstart", "sm_90", marks=pytest.mark.slow),
    ],
)
def test_every_kernel_of_a_scan_assembles(config, target, dump, ptxas):
    for file in dump(f"{config} --target {target}").values():
        text = file.read_text()
        assert f".target {target}" in text and text.count(".entry") == 1
        assert ".extern" not in text, "a GPU has no library to call"
        assemble(ptxas, file, target)


def test_double_double_leaves_the_assembler_nothing_to_fuse(dump, ptxas):
    kernels = dump("standard-map-tangle --target sm_90 --set solver.precision=double-double")
    text = "".join(file.read_text() for file in kernels.values())
    # ptxas may fuse only those that name no rounding.
    arithmetic = set(re.findall(r"\b(?:add|sub|mul)(?:\.\w+)?\.f64", text))
    assert arithmetic == {"add.rn.f64", "sub.rn.f64", "mul.rn.f64"}
    assemble(ptxas, kernels["screen-1"], "sm_90")


@pytest.mark.slow
@pytest.mark.skipif(not installed("jax-cuda12-pjrt"), reason="needs the cuda extra")
def test_xla_compiles_a_scans_launch_and_a_gradients_for_an_h100():
    settings = {"JAX_PLATFORMS": "cpu", "JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1"}
    command = [sys.executable, "-c", COMPILE_LAUNCHES, H100]
    said = subprocess.check_output(command, env=os.environ | settings, text=True)
    assert said.split() == ["1", "1"]
