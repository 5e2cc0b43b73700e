"""One loop, its step-size rules, and one module for each iteration map."""
