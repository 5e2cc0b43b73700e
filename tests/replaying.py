"""Recording a function, and comparing it with autograd."""

import autograd
import numpy as np
from support import assert_close

from pymanopt_variety.problems.custom.recording.recorder import gradient_of, recorded
from pymanopt_variety.problems.custom.recording.runner import Program
from pymanopt_variety.problems.custom.recording.shortcuts import shortened


def program_of(cost, args):
    roots, result = recorded(cost, args)
    return Program(roots, shortened(result))


def assert_as_autograd(cost, first, args, tolerance=1e-11):
    """A recording from the first arguments, and a new trace, at the others."""
    value, gradient = autograd.value_and_grad(lambda x: cost(*x))(tuple(args))
    program = program_of(cost, first)
    (found,), backward = program(args)
    assert_close(found, value, tolerance * max(abs(value), 1))
    traces = (gradient_of(function, *args) for function in (cost, program.traceable))
    for ours in (backward([np.ones_like(found)]), *traces):
        for part, theirs, arg in zip(ours, gradient, args, strict=True):
            theirs = theirs if np.iscomplexobj(arg) else theirs.real
            assert part.shape == arg.shape and (part.flags.writeable or not arg.ndim)
            assert np.iscomplexobj(arg) or np.isrealobj(part)
            assert_close(part, theirs, tolerance * max(np.abs(theirs).max(), 1))
    return program
