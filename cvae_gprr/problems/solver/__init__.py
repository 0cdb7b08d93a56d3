"""A user's function as a problem: `code` finds it, `solves` calls it, `dataset` chooses where.

`processes` runs a function or a command for the loop, which must outlive a crash.
"""
