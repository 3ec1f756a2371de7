"""The stated limits. docs/files.md lists them."""

MAX_PIXELS = 500_000_000
MAX_CHANNELS = 16
MAX_PATCH_SIZE = 32
MAX_ATOMS = 4096
MAX_CONFIG_BYTES = 1 << 20
MAX_MODEL_BYTES = 1 << 28
