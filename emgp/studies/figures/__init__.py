"""The paper's figures, for one run and for a sweep. Each function returns a `Figure`."""
