"""How good the automatic answer is: `python -m benchmarks.accuracy --help`."""
