"""From landmarks to a transform, and how far to trust it."""
