"""Warping images, tile by tile."""
