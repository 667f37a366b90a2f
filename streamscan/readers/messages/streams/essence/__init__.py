"""ESSENCE's free-text queries, as CDC's series "Free-Text Coding in NSSP-ESSENCE" describes them."""
