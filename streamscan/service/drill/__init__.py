"""The drill: a made-up outbreak that proves the way from the feeds to the receivers."""
