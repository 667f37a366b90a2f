"""What the commands beside a worker do with its log."""
