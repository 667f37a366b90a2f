"""From a user's files or data frames to a scan or a replay. The commands and the Python API share it."""
