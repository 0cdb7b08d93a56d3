"""From parameters to a distribution of latents: POD and GPs, the CVAE's encoder, or N(0, 1)."""
