"""Stage 2: which cells were being reported? A zero can mean that nobody fell ill, or that nobody reported.

`coverage.assess_coverage` decides that once, and all later stages read its answer. docs/coverage.md gives the
rules.
"""
