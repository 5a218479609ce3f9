"""The parts of the command line. `fit` and `predict` each have a `main` for their options."""
