"""Stage 4: where is the excess, and how surprising is it? It calls the kernels of `scan`."""
