"""Who scans what and when, and the scans themselves."""
