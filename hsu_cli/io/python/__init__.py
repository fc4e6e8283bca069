"""Arrays, DataArrays and DataFrames, read as files are."""
