"""The text output. Its keywords and columns are pw.x's, because other programs parse them."""

from qe_pw.report.report import Report

__all__ = ["Report"]
