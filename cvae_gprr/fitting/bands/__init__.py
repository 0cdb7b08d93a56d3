"""The error bars, from out-of-fold residuals.

`components` tells noise from error, `variances` regresses each, and `calibration` scales both.
A variance levels off at about the field's whole variation, or lower where the largest errors show
that. The distance from the runs is the posterior variance under the likeliest GP kernel, and does
not enter the noise. A network is tried on some runs only: if it has under half the weight, the GPs'
residuals stand in for the blend's on the others.
"""
