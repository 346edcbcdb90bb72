"""Map files, vector or raster, as tables of shapes."""
