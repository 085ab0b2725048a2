"""The baselines of Kemker et al. 2018, and the random forest: an extractor of features, then a per-pixel classifier."""
