"""Monitors, their settings, and the engine that turns cases into scan records. No I/O."""
