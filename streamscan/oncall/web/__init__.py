"""The on-call page, its JSON API, and the same views as one file."""
