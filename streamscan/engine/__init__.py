"""Detecting: from tallies to scan records. `stages.py` calls the stages in order, and each has a folder here."""
