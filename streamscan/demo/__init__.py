"""The demo: simulated emergency departments on a real map, played through the real engine."""
