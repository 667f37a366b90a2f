"""What a monitor is: its settings, on one map and calendar. Every stage after coverage reads it."""
