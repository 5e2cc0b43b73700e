"""Costs in the form of `fields.py` that are kept apart as a check.

They have had no part in any choice, so tune nothing on them. One that has served to
mend a fault moves to `more_fields.py`.
"""

import autograd.numpy as np
import pandas as pd
from autograd.scipy.special import logsumexp
from fields import Family, indexed, registry, standardised
from rdatasets import data
from sklearn import datasets

HELD_OUT_FIELDS, _family = registry()


@_family
def product_tastes():
    """Marketing: which of 21 insurance products 2,000 customers own, by two tastes."""
    owns = 1.0 * (data("ISLR", "Caravan").iloc[:2000, 65:86].to_numpy(float) > 0)

    def loss(L, R, popularity):
        logits = L @ R.T + popularity
        return np.sum(np.log(1 + np.exp(logits)) - owns * logits)

    return Family(loss, owns.shape, 2, free=((21,),), nuclear=8.0)


@_family
def overdispersed_counts():
    """Epidemiology: a negative binomial model of measles, by state and year."""
    frame = data("dslabs", "us_contagious_diseases")
    frame = frame[(frame["disease"] == "Measles") & (frame["weeks_reporting"] > 0)]
    state, year = (pd.factorize(frame[name])[0] for name in ("state", "year"))
    counts, shape = frame["count"].to_numpy(float), (state.max() + 1, year.max() + 1)

    def loss(L, R, size, trend):
        eta = size[state] + trend[year] + (L @ R.T)[state, year]
        return np.sum((counts + 2) * np.logaddexp(np.log(2), eta) - counts * eta)

    return Family(loss, shape, 3, free=(shape[:1], shape[1:]), ridge=0.05)


@_family
def spectral_calibration():
    """Food science: 50 channels of a meat's spectrum from the other 50, robustly."""
    spectra = standardised(data("modeldata", "meats").filter(like="x_"))
    low, high = spectra[:, :50], spectra[:, 50:]

    def loss(L, R):
        coefficients = L @ R.T
        return np.sum(np.log(np.cosh(low @ coefficients - high)))

    return Family(loss, (50, 50), 3, ridge=0.1)


@_family
def neighbourhood_components():
    """Chemistry: a map of 178 wines in which each picks a neighbour of its own kind."""
    features, kind = datasets.load_wine(return_X_y=True)
    x, apart = standardised(features), 1e3 * np.eye(len(kind))
    unlike = 1e3 * (kind[:, None] != kind)

    def loss(Y):
        z = x @ Y
        squares = np.sum(z**2, axis=1)
        scores = 2 * z @ z.T - squares - squares[:, None] - apart
        missed = logsumexp(scores, axis=1) - logsumexp(scores - unlike, axis=1)
        return np.sum(missed) + np.sum(Y**2)

    return Family(loss, (13, 13), 2, psd=True)


@_family
def ranked_films():
    """Recommending: in 30,000 pairs of one viewer's ratings, the better film wins."""
    frame = data("dslabs", "movielens")
    frame = frame[frame["movieId"].isin(frame["movieId"].value_counts().index[:500])]
    user, film = (pd.factorize(frame[name])[0] for name in ("userId", "movieId"))
    rating = frame["rating"].to_numpy()
    a = np.flatnonzero((user[1:] == user[:-1]) & (rating[1:] != rating[:-1]))[:30_000]
    who, signs = user[a], np.sign(rating[a] - rating[a + 1])
    first, second = film[a], film[a + 1]

    def loss(L, R):
        gaps = indexed(L, R.T, who, first) - indexed(L, R.T, who, second)
        return np.sum(np.logaddexp(0, -signs * gaps))

    return Family(loss, (user.max() + 1, 500), 4, nuclear=4.0)


@_family
def inpainting():
    """Imaging: a flower with half of its pixels lost, and a penalty on its edges."""
    image = datasets.load_sample_image("flower.jpg").mean(2)[::3, ::3] / 255
    seen = np.random.default_rng(0).random(image.shape) < 0.5

    def loss(L, R):
        X = L @ R.T
        down, across = (X[1:] - X[:-1])[:, 1:], (X[:, 1:] - X[:, :-1])[1:]
        edges = np.sum(np.sqrt(1e-3 + down**2 + across**2))
        return np.sum(seen * (X - image) ** 2) + 0.02 * edges

    return Family(loss, image.shape, 12)
