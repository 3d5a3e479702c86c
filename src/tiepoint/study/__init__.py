"""The study: images and the registrations between them, as values that never change."""
