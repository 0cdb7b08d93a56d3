"""Values that are too many to hold. Each is read once, and spilled to scratch.

The rest of the reading sees only each run's least and greatest value, as if it had two points.
"""
