"""The formats of microscope makers and of electron microscopy, each read by its own library."""
