"""A user's functions, which the problems in the pickles of data/ name."""

import autograd.numpy as np


def misfit(target, x):
    return 0.5 * np.sum((x - target) ** 2)


def misfit_gradient(target, x):
    return x - target


def cauchy(x, a):
    return np.log1p((x - a) ** 2)
