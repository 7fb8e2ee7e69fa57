"""The benchmarks of docs/benchmarks.md: `python -m benchmarks.suite --help`."""
