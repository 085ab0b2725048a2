"""The baselines of Kemker et al. 2018, and the random forest: an extractor of features, then a per-pixel classifier.

scikit-learn is imported where it is used, as it takes a second to load, and most training jobs need none of it.
"""
