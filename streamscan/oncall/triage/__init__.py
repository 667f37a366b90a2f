"""What helps a person to judge an alarm: who is affected, whether it is real, and what colleagues have said."""
