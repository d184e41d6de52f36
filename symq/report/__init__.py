"""Documents and tables."""

from symq.report.document import Report

__all__ = ["Report"]
