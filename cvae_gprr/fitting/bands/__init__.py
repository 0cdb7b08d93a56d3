"""The tuned recipe's error bars: the noise's variance and the field's, from training data."""
