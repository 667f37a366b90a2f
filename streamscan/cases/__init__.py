"""Cases, the periods they fall in, and their rolling counts."""
