"""Timings of extracted code beside hand-written peers. Run `python -m benchmarks` from the project's root."""
