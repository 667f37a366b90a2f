"""The compiled searches. Each is written once, and is given the score as a function's address."""
