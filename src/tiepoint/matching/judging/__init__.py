"""Whether the images bear a map out."""
