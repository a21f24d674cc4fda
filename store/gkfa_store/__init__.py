"""Results, to and from Zarr and other formats."""
