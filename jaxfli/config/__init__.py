"""Configs: TOML files that describe a job. One module reads each table.

Reading and checking a config never imports JAX. Only building objects from it does.
"""
