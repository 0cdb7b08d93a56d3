"""Geometry alone: moving one mesh onto the shape of another. See docs/shapes.md."""
