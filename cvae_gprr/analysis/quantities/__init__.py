"""Numbers that a user derives from a run: `parsing` reads them, and `outcomes` predicts them."""
