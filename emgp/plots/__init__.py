"""Figures, and the one-page report."""

from emgp.plots.report import write_report

__all__ = ["write_report"]
