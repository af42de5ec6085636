"""A program as a CUDA kernel: LLVM IR, and from that PTX. Neither needs a GPU or its toolkit."""

import re
from importlib import resources
from string import Template

import llvmlite.binding as llvm
import numpy as np

from jaxfli.engines.cache import cached
from jaxfli.engines.cuda.c_library import FUNCTIONS
from jaxfli.engines.native.emit import Module
from jaxfli.engines.native.graph import Graph
from jaxfli.engines.native.lowering import lower_program
from jaxfli.engines.native.machine import LLVM_LOCK
from jaxfli.engines.program import Program
from jaxfli.errors import InputError

NAME = "orbits"
STEPS_PER_ROUND = 8
_TRIPLE = "nvptx64-nvidia-cuda"
# PTX for one of these runs on every later GPU too.
_ARCHITECTURES = (60, 70, 75, 80, 86, 89, 90)


def architecture(target: str) -> str:
    """The PTX target for a GPU such as "sm_90"."""
    found = re.fullmatch(r"sm_(\d{2,3})[af]?", target)
    if not found or int(found[1]) < _ARCHITECTURES[0]:
        raise InputError(
            f"{target!r} is no GPU that the CUDA engine knows. "
            "Give sm_60 or later, such as sm_80 for an A100 or sm_90 for an H100."
        )
    return f"sm_{max(known for known in _ARCHITECTURES if known <= int(found[1]))}"


def source(program: Program, only_if_small: bool = False) -> tuple[str, list[np.ndarray]]:
    """The kernel's IR, and its own tables. Raises `Unsupported` for what native lanes lack too."""
    module = Module(1, fuse=program.limbs == 1)
    graph = Graph(c_library=FUNCTIONS, only_if_small=only_if_small)
    for name, outputs in lower_program(program, graph).items():
        module.add_entry(name, outputs)
    sizes = dict(zip(("point", "carry", "result"), program.sizes, strict=True))
    loop = Template(resources.files(__package__).joinpath("kernel.ll").read_text()).safe_substitute(
        {f"{name}_size": size for name, size in sizes.items()},
        limbs=program.limbs,
        round=STEPS_PER_ROUND,
        records=int(program.record_size > 0),
        record_rows=1 + program.record_size,
    )
    copies = [_copy(*pair) for pair in {**sizes, "record": program.record_size}.items()]
    return "\n".join([module.text(), *copies, loop]), graph.tables


def _copy(name: str, count: int) -> str:
    """Unrolled, since only an array with fixed indices can live in registers."""
    entries = "".join(
        f"  %read{i} = mul i64 %from_stride, {i}\n"
        f"  %write{i} = mul i64 %to_stride, {i}\n"
        f"  %from{i} = getelementptr double, ptr %from, i64 %read{i}\n"
        f"  %to{i} = getelementptr double, ptr %to, i64 %write{i}\n"
        f"  %number{i} = load double, ptr %from{i}\n"
        f"  store double %number{i}, ptr %to{i}\n"
        for i in range(count)
    )
    arguments = "ptr %to, i64 %to_stride, ptr %from, i64 %from_stride"
    return f"define internal void @copy_{name}({arguments}) alwaysinline {{\n{entries}ret void\n}}"


def to_ptx(text: str, target: str) -> str:
    """Products and sums that the IR does not mark as free to fuse become `mul.rn` and `add.rn`,
    which NVIDIA's assembler leaves apart. Double-double depends on that."""

    def compile_ptx() -> bytes:
        with LLVM_LOCK:
            llvm.initialize_all_targets()
            llvm.initialize_all_asmprinters()
            machine = llvm.Target.from_triple(_TRIPLE).create_target_machine(target, opt=2)
            module = llvm.parse_assembly(
                text + "\nattributes #0 = { nounwind }", llvm.create_context()
            )
            module.triple, module.data_layout = _TRIPLE, str(machine.target_data)
            module.verify()
            options = llvm.create_pipeline_tuning_options(speed_level=2)
            options.slp_vectorization = options.loop_vectorization = False
            passes = llvm.create_pass_builder(machine, options)
            passes.getModulePassManager().run(module, passes)
            return machine.emit_assembly(module).encode()

    return cached(f"{llvm.llvm_version_info} {_TRIPLE} {target}\n{text}", compile_ptx).decode()
