"""Stage 1: which visits, where and when? It folds messages into visits, and visits into counts."""
