"""Saying what a proof is worth when the model runs in float32."""

from fairtwin._results.figures import UP, rounded
from fairtwin._results.question import Question
from fairtwin._results.view import Block, Note

# Rounding that adds less than this share to the margin is not worth a sentence.
_SLIGHT = 0.01
# A margin of 0 grows by any rounding at all. Up to here that moves a score by under 0.25%.
_NEAR_THE_BOUNDARY = 0.01


def float32_blocks(question: Question, proved: float, margin: float | None) -> tuple[Block, ...]:
    """Describe ``margin``, which holds in float32 where ``proved`` holds in exact arithmetic."""
    if question.withheld:
        return ()
    if margin is None and (question.name != "margin" or question.regression):
        return (Note("This is proved for exact arithmetic, without the model's own rounding."),)
    if margin is None:
        return (
            "Warning: this is proved for exact arithmetic only, and nothing is claimed for "
            "float32. The model's rounding has no known bound, as when its scores saturate.",
        )
    if margin <= proved * (1 + _SLIGHT):
        return ()
    if proved == 0 and margin <= _NEAR_THE_BOUNDARY:
        return (Note(f"In float32, this is proved at {question.name} {rounded(margin, UP)}."),)
    return (
        f"Rounding in float32 weakens this. There it is proved that {question.denied(margin)}.",
    )
