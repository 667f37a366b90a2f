"""How a worker is faring: its faults, metrics, probes and logs."""
