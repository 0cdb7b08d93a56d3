"""One reader per family of formats. Each gives the `Contents` of a file."""
