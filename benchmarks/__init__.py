"""Speed and dependability, measured. Run `python -m benchmarks` from the checkout."""
