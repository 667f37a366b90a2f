"""Benchmarks: `python -m benchmarks [name ...] [--quick]`.

A benchmark is a module of this package with `run(quick: bool) -> Iterable[harness.Figure]`.
"""
