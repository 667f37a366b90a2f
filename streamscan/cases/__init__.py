"""Counting: messages to visits, and visits to tallies. Nothing else holds a visit."""
