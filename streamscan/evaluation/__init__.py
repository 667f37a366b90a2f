"""Simulated feeds and outbreaks, and the measures of how well a monitor detects them."""
