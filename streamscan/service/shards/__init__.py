"""Shares the visits out over the workers. Each holds some shards of the case log, and all add up their tallies."""
