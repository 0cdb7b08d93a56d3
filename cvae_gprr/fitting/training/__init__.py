"""The one training loop, and what it is fed: batches, losses, schedules and checkpoints."""
