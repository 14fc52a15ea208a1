"""Sizes past which input is refused before memory is spent. All are far above real use."""

MAX_DEVICES = 2_000
MAX_ANTENNAS = 1_024
MAX_FILE_BYTES = 10_000_000
MAX_NESTING = 32
MAX_STARTS = 10_000
MAX_DRAWS = 10_000
MAX_SWEEP_VALUES = 200
MAX_JOBS = 256
MAX_CASES = 500_000  # in one sweep
MAX_REPORT_DRAWS = 1_000
MAX_ITERATIONS = 100_000
MAX_DEVICE_RUNS = 1_000_000  # devices × draws, and devices × starts, in one comparison
