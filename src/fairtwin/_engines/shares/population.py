"""The individuals of a query, in the kernel's terms.

A *tile* is a box of individuals: a row that holds its weight, its four masses, and its box.
"""

import ctypes
import math

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.exact import Rational
from fairtwin._engines.kernel.library import address, fields
from fairtwin._engines.kernel.network import GROUP, REAL, PackedNetwork, padded
from fairtwin._engines.shares.blanks import growth, judge_blanks, tiled, without_blanks
from fairtwin._engines.shares.curve import curve_of
from fairtwin._engines.shares.oracle import Finding, Oracle
from fairtwin._engines.shares.strata import Strata, relaxed
from fairtwin._query.dual import Dual
from fairtwin._query.margin import Margin
from fairtwin._query.space import OF_A, OF_B, STEP
from fairtwin._query.spread import Spread

# As in the kernel's shares.h. Each mass is a lower bound on the weight of such individuals.
WEIGHT, CLEAR, HARMED, VALID, INVALID, BOX = range(6)
_COUNTED, _PROTECTED, _SHIFT, _LOOSE = range(4)
# The kernel gives up on outputs this large, so it proves no more with this margin than with any.
_OUT_OF_REACH = 1e120


class _Population(ctypes.Structure):
    _fields_ = fields(
        "int classes",
        "double cut margin pad",
        "* role unit inner",
        "int constraints",
        "* breaches",
        "int can_convict",
        "double grain",
        "int stretches",
        "* curve",
    )


def undecided(tiles: Floats) -> Floats:
    """How much each tile leaves open. Validity only scales the share, so it counts for less."""
    label, validity = (tiles[:, WEIGHT] - tiles[:, k] - tiles[:, k + 1] for k in (CLEAR, VALID))
    return np.asarray(label + validity / 8)


class Population:
    """Plain data, so that it can be sent to a worker. The kernel follows twin b alone."""

    def __init__(self, dual: Dual) -> None:
        query, ruled = dual.query, bool(dual.query.domain.rules or dual.query.alike)
        whole = without_blanks(query)
        dual = Dual(relaxed(whole)) if ruled or query.links or whole is not query else dual
        space = dual.space
        self.query, self.space, self.oracle = query, space, Oracle(query)
        self.network = PackedNetwork.of(dual, [dual.entry[1]] * 3)
        self.strata = Strata(whole, space) if ruled else None
        protected = query.is_protected[space.feature]
        fixed = ~space.whole & (space.low == space.high)
        roles = np.where(space.role == OF_A, np.where(protected | fixed, _LOOSE, _COUNTED), _LOOSE)
        roles[space.role == STEP] = _SHIFT
        roles[protected & (space.role == OF_B)] = _PROTECTED
        self._counted = padded((roles == _COUNTED).astype(np.float64)) == 1
        starts, kinds = self.network.axis_start, self.network.axis_kind
        self._roles: Ints = roles[starts[:-1]].astype(np.int64)
        self._box = padded(space.box())
        inner = [list(map(exact.above, space.low)), list(map(exact.below, space.high))]
        self._inner = padded(np.array(inner))
        asked = query.asked
        self._curve = curve_of(query, asked) if isinstance(asked, Spread) else np.zeros(0)
        self._breaches = self._constraint_forms()
        # A set with gaps gives twin b a group of its own, in which "no step" cannot be said. With
        # links, the kernel considers more twins than there are.
        self._can_convict = (
            not query.links
            and not np.isin(space.feature[space.role == OF_B], [*query.tolerances]).any()
        )

        low, high = self._box[:, starts[:-1]]
        sizes = np.where(kinds == GROUP, np.diff(starts), high - low + (kinds != REAL))
        counted, real = self._roles == _COUNTED, kinds == REAL
        # Powers of two keep weights exact, and near 1 however many individuals there are.
        exponents = np.rint(np.log2(np.where(counted, sizes, 1)).cumsum())
        self._units = np.exp2(-np.diff(exponents, prepend=0))
        self._root_weight = float(np.prod((sizes * self._units)[counted]))
        more = growth(query)
        #: The weight of the whole domain.
        self.weight = float(Rational(self._root_weight) * more)
        finite = not real[counted].any() and exponents[-1] + math.log2(more) < 50
        #: The weight of one individual, if all weights are exact; otherwise 0.
        self.grain = float(2.0 ** -exponents[-1]) if finite else 0.0
        overhang = np.spacing(np.abs(self._box[:, starts[:-1]])).sum(axis=0) / np.maximum(
            sizes, 1e-300
        )
        #: Bounds the error in any share that comes from inexact weights.
        self.doubt = 0.0 if finite else 1e-9 + 2 * float(overhang[counted & real].sum())
        #: The masses of the individuals who are in no tile, because of a missing number.
        self.untiled = np.zeros(BOX)
        if finite and whole is not query:
            found = self.grain * judge_blanks(query, self.oracle)
            self.untiled[[HARMED, INVALID]] = found[[Finding.HARMED, Finding.INVALID]]
            self.untiled[CLEAR] = found[Finding.CLEAR] + found[Finding.INVALID]
            self.untiled[VALID] = found[[Finding.CLEAR, Finding.HARMED, Finding.UNSURE]].sum()

    @property
    def width(self) -> int:
        return BOX + self._box.size

    def structure(self, *, convict: bool = True) -> ctypes.Structure:
        """Return the kernel's ``Population``, which is valid while this object lives."""
        asked, cut, margin = self.query.asked, 0.0, float(self.query.limit)
        if not isinstance(asked, Margin):
            margin = exact.below(asked.difference)
        elif asked.decision.outputs == 1:
            low, high = asked.ends
            cut, margin = low / 2 + high / 2, max(0, high / 2 - low / 2)
            cut, margin = (cut, margin) if margin < _OUT_OF_REACH else (0.0, _OUT_OF_REACH)
        pad = 16 * exact.UNIT * (abs(cut) + margin) + 2.0**-120
        return _Population(
            *(asked.decision.classes, cut, margin, pad),
            *map(address, (self._roles, self._units, self._inner)),
            *(len(self._breaches), address(self._breaches)),
            *(convict and self._can_convict, self.grain),
            *(len(self._curve), address(self._curve)),
        )

    def root(self) -> Floats:
        """[1, width]: all who are ``tiled``, with nothing known. It is empty if no one is."""
        root = np.concatenate([[self._root_weight, 0, 0, 0, 0], self._box.ravel()])[None]
        return root[tiled(self.query, self.query.domain.low[None])]

    def boxes(self, tiles: Floats) -> Floats:
        """[n, 2, variables]: the tiles' individuals, with every protected value and shift."""
        stored = tiles[:, BOX:].reshape(len(tiles), *self._box.shape)
        boxes = np.where(self._counted, stored, self._box)
        if self.strata is not None:
            self.strata.confine(boxes)
        return boxes

    def tiles(self, boxes: Floats) -> Floats:
        """Return a tile for each box, with nothing known."""
        sizes = self._sizes(boxes)
        weights = np.where(sizes > 0, sizes * self._units[self._roles == _COUNTED], 1).prod(axis=1)
        blank = np.zeros((len(boxes), BOX - 1))
        return np.column_stack([weights, blank, boxes.reshape(len(boxes), self._box.size)])

    def _sizes(self, boxes: Floats) -> Floats:
        """[n, counted axes]: the number of values, or the length of a real range."""
        low, high = boxes.transpose(1, 0, 2)
        starts, kinds = self.network.axis_start[:-1], self.network.axis_kind
        sizes = (high - low)[:, starts] + (kinds != REAL)
        sizes = np.where(kinds == GROUP, np.add.reduceat(high, starts, axis=1), sizes)
        return np.asarray(sizes[:, self._roles == _COUNTED])

    def tiles_of(self, individuals: Floats) -> Floats:
        """Return a tile for each single individual."""
        variables = padded(self.space.locate(individuals, individuals))
        return np.column_stack([np.zeros((len(variables), BOX)), variables, variables])

    def counts(self, tiles: Floats) -> Floats:
        """How many individuals each tile holds: infinitely many if a feature is real."""
        real = self.network.axis_kind[self._roles == _COUNTED] == REAL
        with np.errstate(over="ignore"):
            return np.asarray(np.where(real, np.inf, self._sizes(self.boxes(tiles))).prod(axis=1))

    def individuals(self, tiles: Floats, counts: Ints) -> tuple[Floats, Ints]:
        """List the individuals of small tiles. Return them, and the tile of each."""
        low, high = self.boxes(tiles).transpose(1, 0, 2)
        owner = np.repeat(np.arange(len(tiles)), counts)
        number = np.arange(len(owner)) - (counts.cumsum() - counts)[owner]
        points, starts = np.tile(self.query.domain.low, (len(owner), 1)), self.network.axis_start
        for axis in np.flatnonzero(self._roles == _COUNTED):
            i, span = starts[axis], slice(*starts[axis : axis + 2])
            if self.network.axis_kind[axis] == GROUP:
                number, digit = np.divmod(number, high[:, span].sum(axis=1).astype(np.int64)[owner])
                allowed_first = np.argsort(-high[:, span], axis=1, kind="stable")
                values = self.space.option[span][allowed_first[owner, digit]]
            else:
                number, digit = np.divmod(number, (high - low + 1)[:, i].astype(np.int64)[owner])
                values = low[owner, i] + digit
            points[:, self.space.feature[i]] = values
        return points, owner

    def _constraint_forms(self) -> Floats:
        """[constraints, variables + 1]: forms that are negative where an individual is valid."""
        space, domain = self.space, self.query.domain
        forms = np.zeros((len(domain.constraints), self.network.variables + 1))
        # A variable belongs to one feature, so one of the twins gives all of its weight.
        a, b = (exact.floats(twin.after(domain.inequalities.matrix)) for twin in space.values)
        forms[:, : space.size] = -np.where(self.query.is_protected[space.feature], b, a)
        for form, constraint in zip(forms, domain.constraints, strict=True):
            used, bound = list(constraint.features), constraint.bound
            scale = math.lcm(*(int(constraint.weights[index].denominator) for index in used))
            if domain.whole[used].all():
                # Sums are then whole, so a bound between two of them leaves no ties to doubt.
                least = (
                    math.floor(bound * scale) + 1 if constraint.strict else math.ceil(bound * scale)
                )
                bound = (least - Rational(1, 2)) / scale
            form[-1] = exact.nearest(bound)
        return forms
