"""Keeps a viewer's layers and its store in step."""
