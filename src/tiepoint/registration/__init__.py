"""Working on a study: edits, the store with its undo, autosaves and applying a saved result."""
