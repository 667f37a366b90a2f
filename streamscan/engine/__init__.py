"""Which monitor, and which period? The engine calls the stages in order: see `stages.run_stages`."""
