"""Real-time outbreak detection with space-time scan statistics."""
