"""Between napari layers and our values: grids, axes, images and markers."""
