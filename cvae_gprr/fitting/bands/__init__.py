"""The error bars, from out-of-fold residuals. `docs/error-bars.md` gives the reasoning."""
