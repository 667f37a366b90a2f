"""From clusters to alarms: thresholds, tracking, wording, and the health of feeds."""
