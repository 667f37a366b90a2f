"""The map: regions, their adjacency and their neighbourhoods."""
