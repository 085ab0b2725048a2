"""Sizes past which an input is refused. Each is well above what users bring."""

MAX_BANDS = 1024
MAX_CLASSES = 1000
MAX_CATEGORIES = 64  # of one categorical input; each becomes a channel
MAX_VECTOR_FEATURES = 2_000_000  # of one layer
MAX_OUTPUT_PIXELS = 10**11  # that hold data; empty ground between sites is free
MAX_WEB_PIXELS = 400 * 10**6  # fetched from one web layer for one job
MAX_DOWNLOAD_BYTES = 50 * 10**9  # fetched, or written, by one download
MAX_SCENES = 20_000  # that one search finds
MAX_GRID_SIDE_PX = 2**31 - 1  # GDAL's own limit
MAX_FORMULA_CHARACTERS = 2000
MAX_FORMULA_DEPTH = 60
MAX_TEXT_BYTES = 4 * 2**20  # a legend file or a model card
MAPPING_MEMORY_MB = 1400  # unless MEMORY says otherwise
THREADS_VARIABLE = "LANDWEAVE_THREADS"  # in the environment: the most cores that any tool uses
