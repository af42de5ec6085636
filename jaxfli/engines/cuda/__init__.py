"""CUDA lanes: the native engine's lowering as one kernel, with a thread for each lane.

`kernel` writes the PTX, `driver` launches it through XLA, and `trust` decides whether `auto` may
use it. All of it has been compiled and emulated, but none of it has run on a GPU.
"""
