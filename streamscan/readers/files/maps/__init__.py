"""Files that describe the map: regions, borders, aliases and networks."""
