"""The former paths of modules, by which older pickles name their classes."""

import sys
from importlib import import_module

# For each former module whose classes a pickle may hold, where they are now.
_MODULES = {
    "linalg.conversion": "inputs.conversion",
    "optimizers.line_search": "optimizers.steps.line_search",
    "optimizers.loop.limits": "optimizers.loop.driver",
    "optimizers.step_size": "optimizers.steps.line_search",
    "optimizers.steps.step_size": "optimizers.steps.line_search",
    "optimizers.steps.threshold": "optimizers.steps.rank_reduction",
    "optimizers.threshold": "optimizers.steps.rank_reduction",
    "problems.completion.function_loss": "problems.completion.losses",
    "problems.completion.labels": "inputs.labels",
    "problems.derivative_check": "problems.custom.derivative_check",
    "problems.factored_probe": "problems.custom.factored_probe",
    "problems.matrix": "problems.custom.matrix",
    "problems.work": "runtime.meter",
}
# For each class that left a module which still exists: that module, and its new one.
_CLASSES = {
    "Labels": ("problems.completion.reading", "inputs.labels"),
    "P2GDR": ("optimizers.p2gd", "optimizers.p2gdr"),
    "P2GDPGD": ("optimizers.pgd", "optimizers.p2gd_pgd"),
    "RFDR": ("optimizers.rfd", "optimizers.rfdr"),
}


def keep_former_paths() -> None:
    """Make each moved module and class importable from where it was."""
    for old, new in _MODULES.items():
        sys.modules[f"{__package__}.{old}"] = import_module(f"{__package__}.{new}")
    for name, paths in _CLASSES.items():
        source, home = (import_module(f"{__package__}.{path}") for path in paths)
        setattr(source, name, getattr(home, name))
