"""Tools for developing and testing streamscan. They are not installed with it."""
