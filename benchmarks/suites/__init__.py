"""Every suite, in the order in which they run."""

from benchmarks.suites import actions, growth, paper, proofs, shares

SUITES = paper.SUITES | proofs.SUITES | shares.SUITES | actions.SUITES | growth.SUITES
