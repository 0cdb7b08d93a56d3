"""From the named arrays of files to snapshots, whatever their format was."""
