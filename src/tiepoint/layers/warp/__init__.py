"""Makes a warped layer from a layer of any kind."""
