"""Regression by a scikit-learn estimator: bsde-harness solve --engine examples/scikit_learn_regression.py:splines"""

from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

import harness

estimator = make_pipeline(SplineTransformer(n_knots=10), Ridge(alpha=1e-3))
splines = harness.Regression(paths=20_000, family=estimator)
