"""Runs of several fidelities: the top level is the field, and those below it help."""
