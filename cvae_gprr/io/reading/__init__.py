"""All that comes in.

Training data take one road, which `read` walks: a file of one of the `formats`, its `named_arrays`,
those sorted into runs and points (`layouts`), and a checked `dataset`. Python's `arguments`, the
`requests` of a prediction and the readings of `sensors` use the same formats.
"""
