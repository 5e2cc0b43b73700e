"""Fill the holes of a table inside a scikit-learn pipeline."""

import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from pymanopt_variety.impute import LowRankImputer

truth, labels = load_breast_cancer(return_X_y=True)
hidden = np.random.default_rng(0).uniform(size=truth.shape) < 0.3
table = np.where(hidden, np.nan, truth)
train, test = train_test_split(np.arange(len(table)), random_state=0)

imputer = LowRankImputer(random_state=0, verbose=True)
pipeline = make_pipeline(imputer, StandardScaler(), LogisticRegression())
pipeline.fit(table[train], labels[train])

errors = (imputer.transform(table[test]) - truth[test]) / truth.std(axis=0)
error = np.sqrt(np.mean(errors[hidden[test]] ** 2))
print(f"Chosen: rank {imputer.rank_}, ridge {imputer.ridge_:.2g}")
print(f"Error in new rows: {error:.2f} standard deviations; a column's mean gives 1")
print(f"Accuracy on new rows: {pipeline.score(table[test], labels[test]):.1%}")
