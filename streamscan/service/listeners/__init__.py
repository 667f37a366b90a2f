"""The ways in for senders that do not write to the log themselves: MLLP, HTTP and a watched folder."""
