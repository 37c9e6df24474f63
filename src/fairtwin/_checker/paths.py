"""Checking a path proof: that a region holds no pair of twins that meets certain goals.

A proof lists the steps of a tree in preorder. Each step turns one open case into cases that
cover it, or closes it. ``docs/reference/certificates.md`` gives the format. A *form* is an affine
function of the variables, held as its weights followed by its constant.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Ints, Rationals
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen
from fairtwin._checker.goals import goals as all_goals
from fairtwin._checker.rejection import RejectedError
from fairtwin._model.activations import Activation
from fairtwin._query.dual import Dual
from fairtwin._query.region import Region

_POSITIVE = re.compile(r"[1-9][0-9]*(/[1-9][0-9]*)?")
_WHOLE = re.compile(r"-?[0-9]+")


@frozen
class _Case:
    """The points of a box that meet some rows."""

    low: Rationals
    high: Rationals
    #: Each is ``(form, strict)``, and says ``form > 0`` if strict, or else ``form >= 0``.
    rows: tuple[tuple[Rationals, bool], ...]
    depth: int
    #: [2, neurons, variables + 1]: each twin's inputs to the activations of layer ``depth``.
    forms: Rationals

    def given(self, *rows: tuple[Rationals, bool]) -> "_Case":
        return replace(self, rows=self.rows + rows)


def check_paths(dual: Dual, region: Region, goals: Sequence[int], proof: object) -> None:
    """Raise ``RejectedError`` unless the proof shows that no twins in the region meet a goal."""
    if not isinstance(proof, list):
        raise RejectedError("The path proof is not a list of steps.")
    rules = _Rules(dual, region, goals)
    cases = [rules.start()]
    for number, step in enumerate(proof, 1):
        try:
            _require(bool(cases), "no case is left for it")
            cases += reversed(rules.apply(step, cases.pop()))
        except RejectedError as error:
            raise RejectedError(f"Step {number} of the path proof fails: {error}.") from None
    if cases:
        raise RejectedError("The path proof ends before it has covered every case.")


def _require(condition: object, failure: str) -> None:
    if not condition:
        raise RejectedError(failure)


def _index(value: object, count: int) -> int:
    if type(value) is not int or not 0 <= value < count:
        raise RejectedError("an index is out of range")
    return value


def _number(text: object, pattern: re.Pattern[str]) -> Rational:
    _require(isinstance(text, str) and pattern.fullmatch(text), "a number is malformed")
    return Rational(text, 10)


class _Rules:
    def __init__(self, dual: Dual, region: Region, goals: Sequence[int]) -> None:
        self.dual, self.space, self.layers, self.region = dual, dual.space, dual.layers, region
        known = all_goals(dual.query)
        self.goals = [known[index].exact_inequalities for index in goals]

    def start(self) -> _Case:
        given = self.space.constraints
        rows = tuple(zip(np.column_stack([given.matrix, -given.bound]), given.strict, strict=True))
        forms = [np.column_stack([x.exact_weights, x.exact_bias]) for x in self.dual.entry[:2]]
        return self._enter(_Case(self.region.low, self.region.high, rows, 0, np.array(forms)))

    def apply(self, step: object, case: _Case) -> list[_Case]:
        """Return cases that together hold every witness that ``case`` holds."""
        match step:
            case ["relu", twin, neuron]:
                form = case.forms[_index(twin, 2), _index(neuron, case.forms.shape[1])]
                return [case.given((-form, False)), case.given((form, True))]
            case ["layer", str(a), str(b)]:
                return [self._settle(case, (a, b))]
            case ["split", variable, value]:
                return self._split(case, _index(variable, self.space.size), _number(value, _WHOLE))
            case ["differ"]:
                pairs = self.space.counterparts
                return [case.given(self._above(*x)) for pair in pairs for x in (pair, pair[::-1])]
            case ["goal"]:
                return self._decide(case)
            case ["same"]:
                return self._same(case)
            case ["refute", *terms] if len(terms) % 2 == 0:
                return self._refute(case, terms)
        raise RejectedError("it is not a known step")

    def _enter(self, case: _Case) -> _Case:
        """Add what the region assumes about the ReLUs of the layer just reached."""
        if self.region.signs is None or case.depth == len(self.layers) - 1:
            return case
        layer, start = self.layers[case.depth], sum(x.size for x in self.layers[: case.depth])
        signs: Ints = self.region.signs[:, start : start + layer.size]
        assumed = np.argwhere((signs != 0) & (layer.activations == Activation.RELU))
        return case.given(*((case.forms[t, n] * int(signs[t, n]), False) for t, n in assumed))

    def _settle(self, case: _Case, patterns: tuple[str, str]) -> _Case:
        """Move to the next layer, once each activation is shown to pass or to block its input."""
        _require(case.depth < len(self.layers) - 1, "there is no further layer")
        layer, following = self.layers[case.depth : case.depth + 2]
        _require(not layer.kinds[-1].smooth, "the layer is not piecewise linear")
        known = {tuple(form) for form, _ in case.rows}
        forms = []
        for inputs, pattern in zip(case.forms, patterns, strict=True):
            _require(re.fullmatch(f"[01]{{{layer.size}}}", pattern), "a pattern is malformed")
            active = np.array([digit == "1" for digit in pattern])
            for form, passes, kind in zip(inputs, active, layer.activations, strict=True):
                if kind == Activation.RELU:
                    claim = form if passes else -form
                    shown = tuple(claim) in known or self._maximum(case, -claim) <= 0
                else:
                    shown = passes
                _require(shown, "the state of a neuron does not follow")
            forms.append(exact.product(following.exact_weights[:, active], inputs[active]))
            forms[-1][:, -1] += following.exact_bias
        return self._enter(replace(case, depth=case.depth + 1, forms=np.array(forms)))

    def _split(self, case: _Case, variable: int, value: Rational) -> list[_Case]:
        _require(self.space.whole[variable], "only a whole variable can be split")
        low, high = case.low.copy(), case.high.copy()
        high[variable], low[variable] = min(high[variable], value), max(low[variable], value + 1)
        return [replace(case, high=high), replace(case, low=low)]

    def _above(self, first: int, second: int) -> tuple[Rationals, bool]:
        """Return the row for ``first > second``. Whole numbers then differ by 1 or more."""
        form, whole = exact.zeros(self.space.size + 1), bool(self.space.whole[first])
        form[[first, second, -1]] = exact.rationals([1, -1, -int(whole)])
        return form, not whole

    def _decide(self, case: _Case) -> list[_Case]:
        _require(case.depth == len(self.layers) - 1, "the logits have not been reached")
        cases = []
        for goal in self.goals:
            forms = exact.product(goal.matrix, np.concatenate(case.forms))
            forms[:, -1] -= goal.bound
            cases.append(case.given(*zip(forms, goal.strict, strict=True)))
        return cases

    def _same(self, case: _Case) -> list[_Case]:
        """Close a case in which the twins have equal logits, and so meet no goal."""
        differ = (case.forms[0] != case.forms[1]).any(axis=1)
        for layer in self.layers[case.depth + 1 :]:
            differ = (layer.exact_weights[:, differ] != 0).any(axis=1)
        _require(not differ.any(), "the twins' logits may differ")
        return []

    def _refute(self, case: _Case, terms: list[object]) -> list[_Case]:
        """Close a case in which a positive combination of the rows holds nowhere in the box."""
        total, strict = exact.zeros(self.space.size + 1), False
        for row, multiplier in zip(terms[::2], terms[1::2], strict=True):
            form, is_strict = case.rows[_index(row, len(case.rows))]
            total, strict = total + form * _number(multiplier, _POSITIVE), strict or is_strict
        best = self._maximum(case, total)
        _require(best <= 0 if strict else best < 0, "the rows do not contradict each other")
        return []

    def _maximum(self, case: _Case, form: Rationals) -> Rational:
        """Return the form's maximum over the box and the groups, or -1 if they hold no point."""
        terms = np.maximum(form[:-1] * case.low, form[:-1] * case.high)
        for group in self.space.groups:
            forced = [v for v in group if case.low[v] > 0]
            options = [v for v in forced or group if case.high[v] >= 1]
            if len(forced) > 1 or not options:
                return -exact.ONE
            terms[group] = exact.ZERO
            terms[group[0]] = max(form[options])
        return -exact.ONE if (case.low > case.high).any() else terms.sum() + form[-1]
