"""Fit a head to a table of features, and predict the rows that each fold holds out.

scikit-learn is imported where it is used, as it takes a second to load, and most jobs need none of it.
"""
