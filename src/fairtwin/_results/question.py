"""The question that a result answers, in the user's terms."""

import math
from dataclasses import dataclass
from typing import Any

from fairtwin._base import exact
from fairtwin._query.query import Query
from fairtwin._results.view import listed

# Past this margin, scores round to 0% and 100%.
_LARGEST_IN_SCORES = 12


@dataclass(frozen=True)
class Question:
    protected: tuple[str, ...]
    where: tuple[str, ...]
    tolerance: tuple[tuple[str, float], ...]
    margin: float
    #: The threshold as a logit, or ``None`` when the model has several outputs.
    cut: float | None

    @classmethod
    def of(cls, query: Query) -> "Question":
        decision, names = query.classifier.decision, query.domain.names
        return cls(
            query.protected_names,
            query.where,
            tuple((names[i], exact.plain(x)) for i, x in sorted(query.tolerances.items())),
            exact.plain(query.margin),
            float(decision.cut[0]) if decision.outputs == 1 else None,
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            "protected": list(self.protected),
            "where": list(self.where),
            "tolerance": dict(self.tolerance),
            "margin": self.margin,
        }

    def twins(self) -> str:
        """Describe the twins, to follow the words "two people"."""
        text = f"who differ only in {listed(self.protected, 'or')}"
        if self.tolerance:
            amounts = tuple(f"{amount:g} in {name}" for name, amount in self.tolerance)
            text += f" (and by up to {listed(amounts)})"
        return text + (f", with {listed(self.where)}," if self.where else "")

    def flip(self, margin: float) -> str:
        """Describe what a witness at ``margin`` gets, to follow the word "get"."""
        if margin == 0:
            return "different decisions"
        if self.cut is None or margin > _LARGEST_IN_SCORES:
            return f"different decisions that each lead by {margin:g} or more in log-odds"
        low, high = self.band(margin)
        return f"scores as far apart as under {low} and over {high} (margin {margin:g})"

    def band(self, margin: float) -> tuple[str, str]:
        """Write the scores ``margin`` below and above the threshold of a one-output model."""
        logits = [min(700.0, -((self.cut or 0.0) + sign * margin)) for sign in (-1, 1)]
        low, high = (100 / (1 + math.exp(logit)) for logit in logits)
        closest = min(high - low, low, 100 - high)
        digits = next((d for d in range(1, 6) if closest > 10.0 ** (1 - d)), 6)
        return f"{low:.{digits}f}%", f"{high:.{digits}f}%"
