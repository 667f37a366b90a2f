"""From the feeds to the case log."""
