"""From the logs to a worker's own copy of the counts and records, and its checkpoint."""
