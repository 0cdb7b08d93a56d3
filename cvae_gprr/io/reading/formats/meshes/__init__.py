"""Meshes and series of them. Each format gives VTK data sets, and `contents` makes them arrays."""
