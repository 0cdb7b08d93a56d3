"""A user's function as a problem: `code` finds it, `solves` calls it, `dataset` chooses where."""
