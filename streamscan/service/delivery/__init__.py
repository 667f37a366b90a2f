"""From scan records to the alarm topic, the receivers and the page."""
