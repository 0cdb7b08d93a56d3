"""Curves or fields that drive a run: their codes, and the candidates that filter them."""
