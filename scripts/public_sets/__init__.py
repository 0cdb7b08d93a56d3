"""Build the benchmark's public data sets from copies of their sources."""
