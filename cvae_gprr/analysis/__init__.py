"""Questions put to a fitted model: infer, sensitivity and suggest."""
