"""Whether the shipped graphs stop stimulating a heart in trouble. docs/benchmarks.md gives the method."""
