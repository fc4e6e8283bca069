"""The process and the machine: signals, threads, memory and Dask workers."""
