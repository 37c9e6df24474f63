"""Every suite. Each module here is a section of the page, with a ``TITLE`` and its ``SUITES``."""

from benchmarks.suites import audits, field, growth, paper, proofs, remedies, shares

SECTIONS = (paper, proofs, field, audits, shares, remedies, growth)
SUITES = {name: suite for section in SECTIONS for name, suite in section.SUITES.items()}
