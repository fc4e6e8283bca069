"""Bounds far above any real file. Past them, input is refused before anything is allocated."""

MAX_HEADER_BYTES = 16 * 2**20
MAX_SPECTRUM_BYTES = 16 * 2**20
MAX_TABLE_BYTES = 256 * 2**20
MAX_CUBE_BYTES = 2**40
MAX_SIDE = 2**22
MAX_BANDS = 10_000
MAX_MATERIALS = 100
MAX_WEIGHT = 1e15  # Its square still fits in single precision.
MAX_WHOLE_READ_BYTES = 32 * 2**30  # For arrays and compressed blocks that cannot be read in part.
