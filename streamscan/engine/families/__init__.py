"""Monitors that follow their data: which members they have at each scan, with which settings, and their one job."""
