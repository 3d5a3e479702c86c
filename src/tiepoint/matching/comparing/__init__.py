"""How alike two images are under a map, and making that map better."""
