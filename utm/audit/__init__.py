"""Measures what was flown. It imports the model only, so it cannot share a planner's mistake.

Tracks are taken as straight between samples, and every test is exact in continuous time on those lines.
"""

from utm.audit.findings import Audit, Entry, Loss, audit

__all__ = ["Audit", "Entry", "Loss", "audit"]
