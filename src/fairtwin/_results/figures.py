"""Writing proved figures so that rounding never claims more than was proved."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal, localcontext
from typing import Final, Literal, TypeAlias

from fairtwin._results.view import percent

Direction: TypeAlias = Literal[-1, 1]
DOWN: Final = -1
UP: Final = 1

_MODES = {DOWN: ROUND_FLOOR, UP: ROUND_CEILING}
# Far more than any score is written with, so that only the last rounding counts.
_WORKING_DIGITS = 60
_MOST_PLACES = 12


def in_full(number: float) -> str:
    """Write a number that the user gave, with all of its digits."""
    return repr(number).removesuffix(".0")


def rounded(number: float, direction: Direction, digits: int = 4) -> str:
    """Write a bound on a margin. A float stands for the shortest decimal that prints it."""
    return in_full(float(Context(digits, _MODES[direction]).create_decimal(repr(float(number)))))


def grouped(number: float, plus: float = 0, times: int = 1) -> str:
    """Write ``(number + plus) * times`` exactly, with commas between the thousands."""
    with localcontext(Context(_WORKING_DIGITS)):
        value = ((Decimal(repr(number)) + Decimal(repr(plus))) * times).normalize()
    return f"{value:,f}" if -7 < value.adjusted() < 16 else f"{float(value):g}"


def outward(share: float, direction: Direction) -> str:
    """Write a bound on a share as a percentage of three digits."""
    bound = Context(3, _MODES[direction]).multiply(Decimal(max(0.0, share)), 100)
    return f"{float(bound):.3g}%"


def known_share(share: float) -> str:
    """Write a share that is known exactly, and say whether the digits shown are all."""
    text = percent(share)
    whole = text[0] != ">" and Decimal(text[:-1]) == 100 * Decimal(repr(float(share)))
    return f"exactly {text}" if whole else f"{text} (rounded)"


def band(threshold: float, margin: float, direction: Direction) -> tuple[str, str]:
    """Write the scores ``margin`` below and above a threshold: widened (``UP``) or narrowed."""
    with localcontext(Context(_WORKING_DIGITS)):
        share, factor = Decimal(repr(threshold)), Decimal(repr(margin)).exp()
        low, high = (100 * share / (share + (1 - share) * x) for x in (factor, 1 / factor))
        closest = min(high - low, low, 100 - high)
        places = next((n for n in range(1, _MOST_PLACES) if closest > 10 ** (1 - n)), _MOST_PLACES)
        step = Decimal(1).scaleb(-places)
        low, high = low.quantize(step, _MODES[-direction]), high.quantize(step, _MODES[direction])
    return f"{low:f}%", f"{high:f}%"
