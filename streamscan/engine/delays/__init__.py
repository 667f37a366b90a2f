"""The allowance for late reports: how complete each period is by now, and what its count will come to.

docs/alarms.md gives the method.
"""
