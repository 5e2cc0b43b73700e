"""An autograd cost as plain NumPy: a recorder, rules, shortcuts and a runner."""
