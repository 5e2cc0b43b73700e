"""Showing an optimizer's keywords, and reading them from older pickles."""

import dataclasses
import difflib
import inspect
import math
import re
from typing import Any, Self

_ARGS = re.compile(r"\n+Args:\n((?: {4}.*\n?)+)")
_ENTRY = re.compile(r" {4}(\S+?):.*\n(?: {8}.*\n)*")
# Optimizers that were pickled before they had fields hold their keywords here.
_FORMER_NAMES = {
    "_alpha": "initial_step_size",
    "_beta": "contraction_factor",
    "_c": "sufficient_decrease",
    "_delta": "delta",
    "_seed": "seed",
}


class NamesItsClass:
    """A class that inherits its ``__init__`` would blame a base for a wrong keyword."""

    def __new__(cls, *args: Any, **keywords: Any) -> Self:
        if not keywords:  # As for each run's copy.
            return super().__new__(cls)
        known = inspect.signature(cls.__init__).parameters
        takes_any = any(x.kind is x.VAR_KEYWORD for x in known.values())
        for name in (x for x in keywords if not (takes_any or x in known)):
            near = difflib.get_close_matches(name, known, 1)
            cure = (
                f"Did you mean {near[0]!r}?" if near else f"See help({cls.__name__})."
            )
            raise TypeError(
                f"{cls.__name__}() got an unexpected keyword argument {name!r}. {cure}"
            )
        return super().__new__(cls)


def keywords_of(optimizer: Any) -> dict[str, Any]:
    """All keywords, those of the most derived class first."""
    fields = {field.name for field in dataclasses.fields(optimizer) if field.repr}
    own = (inspect.get_annotations(cls) for cls in type(optimizer).__mro__)
    return {k: getattr(optimizer, k) for names in own for k in names if k in fields}


def call_of(optimizer: Any) -> str:
    """The call that makes the optimizer, less the keywords at their defaults."""
    defaults = {field.name: field.default for field in dataclasses.fields(optimizer)}
    given = (
        f"{name}={value!r}"
        for name, value in keywords_of(optimizer).items()
        if not (isinstance(value, int | float | str | None) and value == defaults[name])
    )
    return f"{type(optimizer).__name__}({', '.join(given)})"


def with_inherited_keywords(cls: type) -> str | None:
    """The docstring, with a section "Args" that holds those of the bases too."""
    if cls.__doc__ is None:
        return None
    entries: dict[str, str] = {}
    for base in cls.__mro__:
        found = _ARGS.search(inspect.cleandoc(base.__doc__ or "") + "\n")
        for entry in _ENTRY.finditer(found[1] if found else ""):
            entries.setdefault(entry[1], entry[0])
    doc = _ARGS.sub("\n", inspect.cleandoc(cls.__doc__) + "\n")
    text, mark, examples = doc.partition("\nExamples:\n")
    return f"{text}\nArgs:\n{''.join(entries.values())}{mark}{examples}"


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a pickled optimizer, as they are held today."""
    if "_limits" not in state:
        return state
    new = {_FORMER_NAMES.get(name, name): value for name, value in state.items()}
    new |= vars(new.pop("_limits"))
    new.pop("_svd_tolerance", None)
    for name in ("max_iterations", "max_cost_evaluations"):
        new[name] = int(new[name]) if float(new[name]).is_integer() else new[name]
    new["verbosity"], new["log_verbosity"] = new["_verbosity"], new["_log_verbosity"]
    new["seed"] = new["seed"] or None
    if new["target_cost"] == -math.inf:
        new["target_cost"] = None
    return new
