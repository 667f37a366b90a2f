"""One assessment of health, behind /readyz, the banner, the daily message and the metrics."""
