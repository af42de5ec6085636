"""The processor to compile for, and turning LLVM IR into callable code."""

import threading
from dataclasses import dataclass
from functools import cache

import llvmlite.binding as llvm

from jaxfli.engines.cache import cached

LLVM_LOCK = threading.Lock()
# LLVM's level 2 orders the instructions again once they have registers. That gains a few percent at
# most, and on long code it takes several times as long as all the rest of compiling.
_MOST_RESCHEDULED_LINES = 20_000


@dataclass(frozen=True)
class Processor:
    name: str
    features: str

    @property
    def has_avx512(self) -> bool:
        return "+avx512f" in self.features.split(",")

    @property
    def register_lanes(self) -> int:
        """The float64 numbers in a vector register: AVX-512, AVX, or else NEON and SSE."""
        return 8 if self.has_avx512 else 4 if "+avx" in self.features.split(",") else 2


@cache
def host() -> Processor:
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return Processor(llvm.get_host_cpu_name(), features)


def load(text: str, processor: Processor) -> llvm.ExecutionEngine:
    """Compile and link IR whose functions have the attributes `#0`. Keep the result alive."""
    bits = 64 * processor.register_lanes
    # Without these, LLVM splits 512-bit vectors in two on many processors that have them.
    text += (
        f'\nattributes #0 = {{ nounwind "prefer-vector-width"="{bits}" '
        f'"min-legal-vector-width"="{bits}" }}'
    )
    level = 2 if text.count("\n") < _MOST_RESCHEDULED_LINES else 1
    with LLVM_LOCK:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        triple = llvm.get_process_triple()
        machine = llvm.Target.from_triple(triple).create_target_machine(
            processor.name, processor.features, opt=level, jit=True
        )

        # No IR passes: the graph has already shared, folded and dropped what they would.
        def compile_object() -> bytes:
            module = llvm.parse_assembly(text, llvm.create_context())
            module.triple, module.data_layout = triple, str(machine.target_data)
            module.verify()
            return machine.emit_object(module)

        code = cached(f"{llvm.llvm_version_info} {triple} {processor}\n{text}", compile_object)
        linker = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        linker.add_object_file(llvm.ObjectFileRef.from_data(code))
        linker.finalize_object()
    return linker
