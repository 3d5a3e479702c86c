"""Finding where one image lies in the other."""
