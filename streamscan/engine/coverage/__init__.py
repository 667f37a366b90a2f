"""Stage 2: which cells were being reported? A zero can mean that nobody fell ill, or that nobody reported.

`reporting` follows the sources for all monitors, `coverage` turns that into one monitor's answer for each cell, and
all later stages read that answer. docs/alarms.md gives the rules.
"""
