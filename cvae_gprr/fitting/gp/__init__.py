"""The default Gaussian processes: on the modes, or over parameters and coordinates at once."""
