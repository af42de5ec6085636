"""Engines as operations of a JAX computation.

`primitive` is the operation, with its rules for `vmap` and for derivatives; `running` hands it to
an engine; `tasks` are what it runs; `packing` turns their inputs into its operands.
"""
