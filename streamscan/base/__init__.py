"""What every package uses: errors, words, the calendar, the map, and the decorators of compiled code."""
