"""What every layer shares: snapshots, scaling, errors, limits and the storage of parts."""
