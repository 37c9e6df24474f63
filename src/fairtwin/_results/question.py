"""The question that a result answers, in the user's terms."""

from dataclasses import dataclass, field
from typing import Any

from fairtwin._base import exact
from fairtwin._model.black_box import BlackBox
from fairtwin._query.query import Query
from fairtwin._query.withheld import is_withheld
from fairtwin._results.figures import DOWN, UP, Direction, band, in_full, rounded
from fairtwin._results.scope import Scope, left_out, skipped_sentence
from fairtwin._results.view import listed

# Past this margin, scores round to 0% and 100%.
_LARGEST_IN_SCORES = 12


@dataclass(frozen=True)
class Question:
    protected: tuple[str, ...]
    where: tuple[str, ...]
    tolerance: tuple[tuple[str, float], ...]
    margin: float
    #: ``None`` when the model has several outputs.
    threshold: float | None
    #: What no answer covers, because of how the model is made or of rows that were left out.
    caveats: tuple[str, ...] = field(default=(), kw_only=True)
    #: The rows' neighbourhoods, unless it is about the whole domain.
    scope: Scope | None = field(default=None, kw_only=True)
    #: A category's name, and some of its values that count as the same.
    alike: tuple[tuple[str, tuple[str, ...]], ...] = field(default=(), kw_only=True)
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
            exact.plain(query.limit),
            exact.nearest(decision.threshold) if decision.outputs == 1 else None,
            caveats=(*query.classifier.caveats, *left_out(query)),
            scope=Scope.of(query),
            alike=tuple(
                (names[i], tuple(str(query.domain.features[i].values[code]) for code in codes))
                for i, codes in query.domain.alike
                if i in query.alike
            ),
            black_box=isinstance(query.classifier, BlackBox),
            withheld=is_withheld(query),
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            "protected": list(self.protected),
            "where": list(self.where),
            "tolerance": dict(self.tolerance),
            "margin": self.margin,
            **({"radius": self.scope.radius, "changes": self.scope.changes} if self.scope else {}),
            **({"withheld": True} if self.withheld else {}),
            **({"caveats": list(self.caveats)} if self.caveats else {}),
        }

    def twins(self) -> str:
        """Describe the twins, to follow the words "two people"."""
        return f"who differ {self._difference()}" + (f", {self._scope()}," if self._scope() else "")

    def denied(self, proved: float | None = None) -> str:
        """Say that there is no witness, at the question's margin or at one that was ``proved``."""
        margin = self.margin if proved is None else float(rounded(proved, UP))
        return self._clause("no one", "no two people", margin, UP)

    def only_because(self) -> str:
        """Return what must end the first sentence of a pass."""
        names = listed(self.protected, "or")
        return f", but only because the model never receives {names}" * self.withheld

    def skipped(self) -> str:
        return skipped_sentence(self.scope.left_out if self.scope else 0)

    def affirmed(self) -> str:
        """Say that there is a witness."""
        return self._clause("someone", "two people", self.margin, DOWN)

    def asked(self) -> str:
        """Say the same, to follow the word "whether"."""
        return self._clause("anyone", "two people", self.margin, UP)

    def _clause(self, one: str, two: str, margin: float, direction: Direction) -> str:
        if margin == 0:
            return f"{two} {self.twins()} get different decisions"
        size = in_full(margin)
        if self.threshold is None or margin > _LARGEST_IN_SCORES:
            flip = f"different decisions that each lead by {size} or more in log-odds"
            return f"{two} {self.twins()} get {flip}"
        low, high = band(self.threshold, margin, direction)
        who = f"{one} {self._scope()}" if self._scope() else one
        return (
            f"{who} is moved from under {low} to over {high} (margin {size}) by a change "
            f"{self._difference()}"
        )

    def _difference(self) -> str:
        text = f"only in {listed(self.protected, 'or')}"
        amounts = tuple(f"{in_full(amount)} in {name}" for name, amount in self.tolerance)
        more = [f"by up to {listed(amounts)}"] if amounts else []
        more += [f"in {name} between {listed(values)}" for name, values in self.alike]
        return text + (f" (and {', and '.join(more)})" if more else "")

    def _scope(self) -> str:
        near = [self.scope.phrase()] if self.scope else []
        return " ".join(near + ([f"with {listed(self.where)}"] if self.where else []))
