"""Grids, images, landmarks and transforms: the values that everything else works on."""
