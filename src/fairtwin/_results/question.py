"""The question that a result answers, in the user's terms."""

import math
from dataclasses import dataclass, field
from typing import Any

from fairtwin._base import exact
from fairtwin._model.black_box import BlackBox
from fairtwin._model.feature import Feature
from fairtwin._model.shift import Shift
from fairtwin._query.query import Query
from fairtwin._query.withheld import is_withheld
from fairtwin._results.figures import DOWN, UP, Direction, band, grouped, in_full, rounded
from fairtwin._results.scope import Scope, left_out, skipped_sentence
from fairtwin._results.view import listed

# Past this margin, scores round to 0% and 100%.
_LARGEST_IN_SCORES = 12


@dataclass(frozen=True)
class Question:
    protected: tuple[str, ...]
    where: tuple[str, ...]
    tolerance: tuple[tuple[str, float], ...]
    #: The margin, the gap or the ratio, as ``name`` says.
    limit: float
    #: ``None`` when the model has several outputs, or is a regressor without one.
    threshold: float | None
    name: str = field(default="margin", kw_only=True)
    regression: bool = field(default=False, kw_only=True)
    #: What no answer covers, because of how the model is made or of rows that were left out.
    caveats: tuple[str, ...] = field(default=(), kw_only=True)
    #: The rows' neighbourhoods, unless it is about the whole domain.
    scope: Scope | None = field(default=None, kw_only=True)
    #: A category's name, and some of its values that count as the same.
    alike: tuple[tuple[str, tuple[str, ...]], ...] = field(default=(), kw_only=True)
    #: A number's name, that of the protected feature that moves it, and the amounts by value.
    shifts: tuple[tuple[str, str, dict[str, float]], ...] = field(
        default=(), kw_only=True, hash=False
    )
    #: The features whose formulas follow a source in which twins may differ.
    following: tuple[str, ...] = field(default=(), kw_only=True)
    #: Whether the model was only run.
    black_box: bool = field(default=False, kw_only=True)
    #: Whether twins differ in nothing that the model receives.
    withheld: bool = field(default=False, kw_only=True)

    @classmethod
    def of(cls, query: Query) -> "Question":
        decision, names = query.classifier.decision, query.domain.names
        return cls(
            query.protected_names,
            query.where,
            tuple((names[i], exact.plain(x)) for i, x in sorted(query.tolerances.items())),
            query.asked.shown(exact.plain(query.limit), up=True),
            None
            if decision.outputs > 1 or decision.threshold is None
            else exact.nearest(decision.threshold),
            name=query.asked.name,
            regression=decision.regression,
            # How the model is made does not matter where twins are the same input to it.
            caveats=(*(() if is_withheld(query) else query.classifier.caveats), *left_out(query)),
            scope=Scope.of(query),
            alike=tuple(
                (names[i], tuple(str(query.domain.features[i].values[code]) for code in codes))
                for i, codes in query.domain.alike
                if i in query.alike
            ),
            shifts=tuple(
                (names[x.feature], names[x.by], _amounts(query.domain.features[x.by], x))
                for x in query.links.shifts
            ),
            following=tuple(names[x.feature] for x in query.links.formulas),
            black_box=isinstance(query.classifier, BlackBox),
            withheld=is_withheld(query),
        )

    @property
    def margin(self) -> float:
        return self.limit if self.name == "margin" else 0

    @property
    def score(self) -> str:
        """What the model's number is called."""
        return "prediction" if self.regression else "score"

    @property
    def of_scores(self) -> bool:
        """Whether it compares twins' scores, whatever their decisions."""
        return self.name != "margin"

    @property
    def lowest(self) -> int:
        """The limit at which any difference counts."""
        return int(self.name == "ratio")

    @property
    def limited(self) -> bool:
        return self.limit > self.lowest

    @property
    def decides(self) -> bool:
        return self.threshold is not None or not self.regression

    @property
    def compared(self) -> str:
        """What a gap or a ratio is of."""
        return "odds" if self.name == "ratio" and not self.regression else f"{self.score}s"

    def by_name(self, value: object) -> dict[str, Any]:
        """Return JSON's ``margin``, ``gap`` and ``ratio``, of which the one asked for is given."""
        return dict.fromkeys(("margin", "gap", "ratio")) | {self.name: value}

    def to_dict(self) -> dict[str, Any]:
        shifts = [{"feature": name, "by": by, "amounts": dict(x)} for name, by, x in self.shifts]
        return {
            "protected": list(self.protected),
            "where": list(self.where),
            "tolerance": dict(self.tolerance),
            **self.by_name(self.limit) | {"margin": self.margin},
            **({"radius": self.scope.radius, "changes": self.scope.changes} if self.scope else {}),
            **({"withheld": True} if self.withheld else {}),
            **({"shifts": shifts} if shifts else {}),
            **({"caveats": list(self.caveats)} if self.caveats else {}),
        }

    def assumption(self) -> str:
        """State the shifts, if there are any."""
        if not self.shifts:
            return ""
        clauses = []
        for name, by, amounts in self.shifts:
            moves = tuple(
                f"{in_full(abs(x))} {'lower' if x < 0 else 'higher'} for {by}={value}"
                for value, x in amounts.items()
                if x
            )
            clauses.append(f"{name} is {listed(moves)}")
        return (
            f"Your assumption, which fairtwin cannot test: other things being equal, "
            f"{'; '.join(clauses)}. Twins differ by that much. A person whose twin would then lie "
            "outside the spec's ranges has none."
        )

    def twins(self) -> str:
        """Describe the twins, to follow the words "two people"."""
        return f"who differ {self._difference()}" + (f", {self._scope()}," if self._scope() else "")

    def denied(self, proved: float | None = None) -> str:
        """Say that there is no witness, at the question's limit or at one that was ``proved``."""
        limit = self.limit if proved is None else self.bound(proved, UP)
        return self._clause("no one", "no two people", limit, UP)

    def only_because(self) -> str:
        """Return what must end the first sentence of a pass."""
        names = listed(self.protected, "or")
        return f", but only because the model never receives {names}" * self.withheld

    def skipped(self) -> str:
        return skipped_sentence(self.scope.left_out if self.scope else 0)

    def affirmed(self, *, can: bool = False) -> str:
        """Say that there is a witness, or that there ``can`` be one among real people."""
        clause = self._clause("someone", "two people", self.limit, DOWN)
        return clause.replace(f"{self.twins()} get ", f"{self.twins()} can get ") if can else clause

    def asked(self) -> str:
        """Say the same, to follow the word "whether"."""
        return self._clause("anyone", "two people", self.limit, UP)

    def bound(self, amount: float, direction: Direction, digits: int = 4) -> float:
        """Round a margin, a gap or a ratio to the digits that matter."""
        # What matters of a ratio is how far it lies above 1.
        zeros = (
            -math.floor(math.log10(amount - 1)) if self.name == "ratio" and 1 < amount < 2 else 0
        )
        return float(rounded(amount, direction, min(digits + zeros, 15)))

    def size(self, amount: float) -> str:
        """Write a gap or a ratio in the user's units."""
        if self.name == "ratio":
            more = f" ({grouped(amount, -1, 100)}%)" * (self.regression and amount < 2)
            return f"a factor of {grouped(amount)}{more}"
        if self.regression:
            return grouped(amount)
        points = grouped(min(amount, 1), 0, 100)
        return f"{points} percentage point{'s' * (points != '1')}"

    def about(self, amount: float) -> str:
        """Write a gap or a ratio that is no bound, to the nearest of a few digits."""
        if amount == math.inf:
            return f"an infinite {'factor' if self.name == 'ratio' else 'amount'}"
        return self.size(self._nearest(amount))

    def figure(self, amount: float) -> str:
        """Write the same as briefly as a legend needs."""
        if amount == math.inf:
            return "infinite"
        if self.name == "ratio":
            return f"× {grouped(self._nearest(amount))}"
        return self.about(amount).replace("percentage ", "")

    def _nearest(self, amount: float) -> float:
        ends = (self.bound(amount, direction, 3) for direction in (DOWN, UP))
        return min(ends, key=lambda end: abs(end - amount))

    def effect(self, limit: float | None = None) -> str:
        """Say what the twins of a witness get."""
        limit = self.limit if limit is None else limit
        if self.name == "margin":
            return "different decisions"
        if limit == self.lowest:
            return f"different {self.score}s"
        return f"{self.compared} that differ by more than {self.size(limit)}"

    def outcome(self) -> str:
        """Say what one twin of a witness gets, beside the other."""
        if not self.of_scores:
            return f"a {'clearly ' * bool(self.limit)}different decision"
        if not self.limited:
            return f"a different {self.score}"
        subject = "odds that differ" if self.compared == "odds" else f"a {self.score} that differs"
        return f"{subject} by more than {self.size(self.limit)}"

    def _clause(self, one: str, two: str, limit: float, direction: Direction) -> str:
        if self.name != "margin" or limit == 0:
            return f"{two} {self.twins()} get {self.effect(limit)}"
        size = in_full(limit)
        if self.regression and self.threshold is not None:
            low, high = (grouped(self.threshold, sign * limit) for sign in (-1, 1))
            low = f"{low} or less"
        elif self.threshold is None or limit > _LARGEST_IN_SCORES:
            flip = f"different decisions that each lead by {size} or more in log-odds"
            return f"{two} {self.twins()} get {flip}"
        else:
            low, high = band(self.threshold, limit, direction)
            low = f"under {low}"
        who = f"{one} {self._scope()}" if self._scope() else one
        move = f"from {low} to over {high} (margin {size})"
        return f"{who} is moved {move} by a change {self._difference()}"

    def _difference(self) -> str:
        text = f"only in {listed(self.protected, 'or')}"
        amounts = tuple(f"{in_full(amount)} in {name}" for name, amount in self.tolerance)
        more = [f"by up to {listed(amounts)}"] if amounts else []
        more += [f"in {name} between {listed(values)}" for name, values in self.alike]
        shifted = tuple(dict.fromkeys(name for name, _, _ in self.shifts))
        more += [f"by the assumed shift in {listed(shifted)}"] if shifted else []
        more += [f"by formula in {listed(self.following)}"] if self.following else []
        return text + (f" (and {', and '.join(more)})" if more else "")

    def _scope(self) -> str:
        near = [self.scope.phrase()] if self.scope else []
        return " ".join(near + ([f"with {listed(self.where)}"] if self.where else []))


def _amounts(by: Feature, shift: Shift) -> dict[str, float]:
    return {str(by.show(value)): exact.plain(x) for value, x in shift.amounts.items()}
