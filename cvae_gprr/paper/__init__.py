"""The paper's tables, figures and claims, from run records."""
