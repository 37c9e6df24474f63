"""Z3 as an exact LP solver, for the ties that floating point cannot settle."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Rationals
from fairtwin._base.clock import Clock
from fairtwin._base.exact import Rational
from fairtwin._engines.concolic.box import Box

# In Z3's own units of work, which do not depend on the machine.
_FIRST_EFFORT = 500_000
_LARGEST_SETTING = 2**32 - 2


class ExactSolver:
    """Given rows [n, variables + 1] and a box, exactly one of a point and multipliers exists."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._effort = clock, _FIRST_EFFORT

    @cached_property
    def _z3(self) -> tuple[Any, Any]:
        import z3

        # A context of its own lets engines run in threads.
        return z3, z3.Context()

    def point(self, box: Box, forms: Rationals, strict: Bools) -> Rationals | None:
        """Look for a point of the relaxed box that meets the rows."""
        names = [f"x{variable}" for variable in range(len(box.low))]
        ends = zip(box.exact_low, names, box.exact_high, strict=True)
        facts = [f"(<= {_number(low)} {name} {_number(high)})" for low, name, high in ends]
        facts += [f"(= 1 (+ 0 {' '.join(names[v] for v in options)}))" for options in box.options]
        for form, sharp in zip(forms, strict, strict=True):
            facts.append(f"({'>' if sharp else '>='} {_sum(form, [*names, '1'])} 0)")
        return self._solve(names, facts)

    def multipliers(self, box: Box, forms: Rationals, strict: Bools) -> Rationals | None:
        """Look for weights [n] under which the rows add up to a contradiction."""
        names = [f"y{row}" for row in range(len(forms))]
        # Each list holds the values that one term of the sum can take at a corner of the box.
        terms = [forms[:, options].T for options in box.options]
        terms += [
            np.outer([box.exact_low[v], box.exact_high[v]], forms[:, v])
            for v in np.flatnonzero(box.plain & box.free)
        ]
        fixed = box.plain & ~box.free
        constant = forms[:, :-1][:, fixed] @ box.exact_low[fixed] + forms[:, -1]
        tops = [f"m{term}" for term in range(len(terms))]
        facts = [f"(>= {name} 0)" for name in names]
        for top, corners in zip(tops, terms, strict=True):
            facts += [f"(>= {top} {_sum(corner, names)})" for corner in corners]
        best = f"(+ {_sum(constant, names)} {' '.join(tops)} 0)"
        facts += [f"(<= {best} 0)", f"(= 1 (- {_sum(exact.rationals(strict), names)} {best}))"]
        values = self._solve(names + tops, facts)
        return None if values is None else values[: len(names)]

    def _solve(self, names: Sequence[str], facts: Iterable[str]) -> Rationals | None:
        if self._clock.expired:
            return None
        z3, context = self._z3
        solver = z3.SimpleSolver(ctx=context)
        milliseconds = int(min(1000 * self._clock.remaining + 1, _LARGEST_SETTING))
        solver.set(timeout=milliseconds, rlimit=self._effort, ctrl_c=False)
        lines = [f"(declare-const {name} Real)" for name in names]
        solver.from_string("".join(lines + [f"(assert {fact})" for fact in facts]))
        answer = solver.check()
        if answer == z3.unknown:
            self._effort = min(2 * self._effort, _LARGEST_SETTING)
        if answer != z3.sat:
            return None
        model = solver.model()
        values = (model.eval(z3.Real(name, context), model_completion=True) for name in names)
        return np.array([Rational(value.as_string()) for value in values], dtype=object)


def _number(value: Rational) -> str:
    size = f"(/ {abs(value.numerator)} {value.denominator})"
    return size if value >= 0 else f"(- {size})"


def _sum(weights: Rationals, names: Sequence[str]) -> str:
    terms = (f"(* {_number(w)} {name})" for w, name in zip(weights, names, strict=True) if w)
    return f"(+ 0 0 {' '.join(terms)})"
