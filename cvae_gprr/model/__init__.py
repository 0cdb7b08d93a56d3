"""All that predicts, in NumPy. Each part states its mathematics once: see `core/arrays.py`."""
