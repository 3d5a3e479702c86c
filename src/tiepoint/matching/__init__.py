"""Finding and refining pairs from the images themselves."""
