"""Native lanes: a program's jaxprs as SIMD machine code.

`lowering` reads a jaxpr with the table in `rules`, into the scalar `graph`; `emit` writes that as
LLVM IR with a vector for each scalar; `driver` holds the loop that steps and refills the lanes.
"""
