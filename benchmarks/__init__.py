"""Speed, memory and quality, measured. `docs/benchmarks.md` has the method and the figures."""
