"""Files of named arrays, such as HDF5, NetCDF, Zarr and MAT, and the search for a cube in them."""
