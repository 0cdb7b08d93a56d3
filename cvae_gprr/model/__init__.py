"""All that predicts: recognition, likelihoods and bands. Nothing here learns."""
