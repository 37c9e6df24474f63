"""The prover for any kind of model that never receives the protected features."""

from fairtwin._base.exact import Rational
from fairtwin._engines.protocol import Proved, Prover, Stats
from fairtwin._query.proof import Claim
from fairtwin._query.withheld import WITHHELD

PROVED = Proved(
    "The model never receives the protected features, so twins are the same input to it. It may "
    "still use proxies: other features that stand in for the protected ones.",
    lambda: Claim(WITHHELD),
)


class WithheldProver(Prover):
    name = WITHHELD
    known = PROVED
    # It has no work to save.
    proves = False

    @property
    def upper(self) -> float:
        return 0.0

    def proof(self) -> Claim:
        return Claim(WITHHELD)

    def raise_limit(self, sought: Rational, to_prove: Rational) -> None:
        return

    def step(self) -> Proved:
        return PROVED

    def stats(self) -> Stats:
        return {}

    def progress(self) -> str:
        return "proved"
