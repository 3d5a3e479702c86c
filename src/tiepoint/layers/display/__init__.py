"""What the dock shows of a link: the preview, the picking views, errors and advice."""
