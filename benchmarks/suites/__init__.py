"""Every suite. Each module is a section of the page: a ``TITLE``, an ``INTRO`` and ``SUITES``."""

from benchmarks.suites import (
    audits,
    black_boxes,
    drafts,
    field,
    forests,
    gaps,
    growth,
    paper,
    proofs,
    remedies,
    shares,
    shifts,
)

SECTIONS = (
    paper,
    proofs,
    field,
    gaps,
    forests,
    shifts,
    audits,
    black_boxes,
    shares,
    remedies,
    drafts,
    growth,
)
SUITES = {name: suite for section in SECTIONS for name, suite in section.SUITES.items()}
