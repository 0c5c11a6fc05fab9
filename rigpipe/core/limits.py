"""Sets the largest input that rigpipe takes, above real rigs. Anything past these is refused."""

MAX_CAMERAS = 64
MAX_VIEWS = 256
MAX_WORKERS = 1024  # on one host
MAX_SIDE = 32_768
MIN_SENSOR_SIDE = 16
MAX_SENSOR_PIXELS = 256_000_000
MAX_VIEW_PIXELS = 32_768 * 16_384
MAX_FRAMES = 1_000_000
MAX_TEXT_BYTES = 16 * 2**20
MAX_MESSAGE_BYTES = 640 * 2**20
MAX_SHADING_SIDE = 1100
