"""The worker, with a folder for each step on the way from a feed to a receiver."""
