"""Stage 3: what does this monitor compare? Observed and expected counts, and how to draw replicates."""
