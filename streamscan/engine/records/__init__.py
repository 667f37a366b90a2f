"""Scan records: how a result is written down, which records count, and what the next scan takes from them."""
