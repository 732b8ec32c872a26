# Regression by a scikit-learn estimator: a cubic spline in the mean of x, with a small ridge.
# bsde-harness solve --engine examples/scikit_learn_regression.py --problem examples/fifty_dimensions.toml --steps 20
from sklearn import linear_model, pipeline, preprocessing

import harness

mean_of_x = preprocessing.FunctionTransformer(lambda x: x.mean(axis=1, keepdims=True))
estimator = pipeline.make_pipeline(mean_of_x, preprocessing.SplineTransformer(n_knots=10), linear_model.Ridge(1e-3))
splines = harness.Regression(paths=20_000, family=estimator)
