"""Telling: from scan records and verdicts to the table of outbreaks, and from there to people."""
