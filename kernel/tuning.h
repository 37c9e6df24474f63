/* The numbers that steer the kernel. They change how fast it is, never what is true. */
#ifndef FAIRTWIN_TUNING_H
#define FAIRTWIN_TUNING_H

/* A neuron or an input? The ratio is of free dimensions to kinks in the widest layer. */
#define FEW_KINKS 0.7 /* above this ratio, signs run out sooner than boxes get tight */
#define ALWAYS 1e9 /* the bias for neurons then, which the children inherit; it is 0 before */

/* What a split is likely to gain, fitted to the bounds of children that were tried. */
#define NEURON_GAIN 1.0 /* of the neuron's lift: what its relaxation adds at the LP's optimum */
#define TRUSTED_PAIRS 48.0 /* with more, that falls with the square of their number */
#define HALVING_GAIN 0.35 /* of each neuron's lift, times the axis's share in its range */
#define KNOCK_ON 0.03 /* of its looseness likewise, since narrower ranges help every later step */
#define DEEP_KNOCK_ON 0.035 /* more, times the square of the hidden layers past the first */
#define FAR_HALF_GAIN 1.5 /* of the form's range along the axis */
#define LIFT_OUTSIDE 0.4 /* of its looseness: the lift of a pair that is left out of the LP */

/* Which one? The first three are shares of the bound, and lead where multipliers are zero. */
#define ASTRAY_BLAME 0.02 /* for a neuron whose relaxed output is far from its true one */
#define LEAST_BLAME 1e-4 /* for any unstable neuron */
#define SWING_BLAME 1e-3 /* for axes that move the logits; small, not to crowd out the others */
#define FEW_VALUES_BONUS 0.5 /* halving a few values takes away more than half of their range */

/* A formula's source is split when the LP's optimum breaks the formula. */
#define FORMULA_BLAME 0.5 /* at once, if that accounts for this share of the bound */
#define FORMULA_KEPT 1e-7 /* never, if it is by under this share of the value */

/* When splits have stalled, and exact arithmetic takes over. */
#define FAITHFUL 1e-7 /* a relaxed output within this share of its range is the true one */
#define SMOOTH_FAITHFUL 0.01 /* smooth lines never touch: the share of the bound left to them */
#define SMOOTH_BEND                                                                                \
    1.0 /* a diff narrower than an activation's bend takes only its share of blame */
#define FRACTIONAL 1e-6 /* the LP's own error moves a whole number by less */
#define TIED 1e-7 /* float32 multipliers cannot close a bound under this share of the swing */
#define TIED_HEADROOMS 4 /* nor one that is mostly room for rounding */
#define PATIENCE 36 /* stalled splits in a row */
#define SMOOTH_PATIENCE 360 /* exact arithmetic seldom settles smooth activations */
#define FEW_VALUES 64 /* splitting so few soon ends by itself, and is cheaper than rationals */
#define ENDLESS_PAIRS 16 /* a tie among fewer pairs is a true one, which no split ends */
#define ENDLESS_STALL 6 /* what a split counts for then */
#define SIMPLE_PAIRS 6 /* such a tie often runs along a face, so splits double the exact work */
#define SIMPLE_STALL 19 /* so the second one uses up the patience */
#define EXACT_KINKS 8 /* exact arithmetic is slow to explore more unstable neurons */
#define NOISE_RANGE 1e-9 /* a neuron within this share of its size is zero but for rounding */
#define TINY_RANGE 1e-100 /* or but for underflow; a split would leave both halves open */
#define LIKELY_WITNESS 1e-9 /* a point that meets a row by more does not owe that to rounding */

/* Listing small boxes. */
#define SLOW_PROGRESS 0.6 /* a bound above this share of its parent's is far from closing */
/* Such a node is listed if that costs less than so many like it, for each hidden layer past
 * LISTING_DEPTH. Every further layer loosens the bounds. With one, splitting is many times quicker;
 * with two it is as quick, and quicker to check. */
#define LISTING_NODES 27
#define LISTING_DEPTH 1.7
#define LISTING_OVERRUN 8 /* times that cost, after which the attempt is dropped */
#define CELL_EFFORT 0.3 /* for one cell and one weight of the network */
#define FIRST_CELL 64 /* points; about what closes on a deep network */
#define CELL_GROWTH 0.002 /* of fresh cells, each time that one closes */
#define CELL_SHRINKAGE 0.006 /* and each time that one is halved, so three in four close */
#define LAST_STEP_BONUS                                                                            \
    3 /* steps added to an axis's length, since fixing it saves a whole form                       \
       */

/* The LP. It takes the split pairs and the loosest others; the rest keep their first facets. */
#define MOST_PAIRS 128 /* the tableau grows with the square of this */
#define SMALL_LP 12 /* where inputs are split, more nodes pay better than a larger LP */
#define MEDIUM_LP 24 /* once a neuron is split too, the LP must see them to choose one */
#define LARGE_LP 64 /* and all of them where only neurons are */
#define LAST_OPTIMUM_PULL 0.6 /* first facets are tight between it and the centre of the ranges */
#define FEASIBLE 1e-9 /* a violation under this share of its quantity's range is rounding */
#define PIVOT_NOISE 1e-11 /* and so is a weight under this share of the level */
#define OVERSHOOT 0.02 /* aim this far below zero, so that shortened multipliers still close */
#define STEPS_A_COLUMN 3 /* with SPARE_STEPS more, a limit that ends any cycling */
#define SPARE_STEPS 20
#define INHERITED 0.97 /* children start near their parent's weights on the goal's rows */
#define SPREAD_EVENLY 0.03 /* but with some on every row, so that all have a say */

/* Gradient ascent. Blur is in standard deviations of a neuron's input, strides in ranges. */
#define ASCENT_STEPS 200 /* half as many end clearly lower, and more seldom end higher */
#define BLUR_VARIETY 6 /* between lanes, since each summit is reached from a blur of its own */
#define DISORDER 3 /* the most that kinks move, in blurs; with less, rare summits are missed */
#define LAST_BLUR 0.01 /* then annealing on the true network does better */
#define FIRST_STRIDE 0.7 /* at a blur of 1; long enough to leave a poor start behind */
#define STRIDE_VARIETY 4
#define LAST_STRIDE 0.015
#define MOMENTUM 0.7 /* evens out the zigzag across a ridge */
#define POWER_MEMORY 0.95 /* each variable's step is scaled by its recent gradients' size */
#define LEAST_POWER 1e-6 /* but one that hardly matters stays put */
#define RESTORING 0.4 /* of the imbalance, in one step; the whole would overshoot at kinks */
#define AT_AN_END 1e-3 /* how much a variable at an end of its range may help with that */
#define SHARPENING 0.1 /* pushes a group towards one value, so that rounding loses little */
#define EARLY_THAW 0.3 /* the share of lanes whose protected values move from the start */
#define SETTLING_PRICE                                                                             \
    0.05 /* of imbalance when a lane is chosen; the climb corrects most of it                      \
          */
#define SPREAD_SAMPLES 32 /* a rough spread will do */
#define NUDGE 1e-5 /* for the slope of a smooth activation */

/* Simulated annealing. Heat is the share of the leads that a move may lose. */
#define TRIES_AN_AXIS 96 /* many short climbs beat a few long ones */
#define LONGEST_CLIMB 8 /* budgets, on a network so large that those tries would take longer */
#define TO_AN_END 0.15 /* of moves, since extreme margins favour a range's ends */
#define SECOND_MOVE 0.25 /* of tries, to get past places that no single move improves */
#define REBALANCED 0.6 /* of tries; the others learn how each axis tips the balance */
#define FINEST_REAL 1e-4 /* of a range: finer steps no longer show in the margin */
#define HOTTEST 0.6 /* enough to forget the start */
#define HEAT_AFTER_ASCENT 0.05 /* too little to leave the ascent's summit */
#define HEAT_VARIETY 100 /* between climbs, since no one heat suits all models */
#define MOST_LENIENT 50 /* imbalance starts at up to this many times under its true price */
#define FULL_PRICE_AGE 0.8 /* the last stretch of a climb is on the true margin */
#define COLD_AGE 0.9 /* and only goes up */

/* Shares. */
#define COUNTING_BLAME 0.005 /* even exact forms are counted loosely, by this share of range */
#define FIRST_LAYER_BLAME 2.5 /* its looseness also widens the ranges of all that follow */
#define BORDER_BLAME 4 /* splitting a box that a constraint cuts sheds the invalid part */
#define WORTH_TAILS 0.01 /* with less undecided, a second pass costs more than it gains */
#define TAIL_SHARE 0.25 /* of the undecided, given up to narrow the ranges for the rest */
#define NARROW_TERM 0.25 /* a term under this share of the mean would weaken a tail's bound */
#define OVERRUN 4 /* budgets after which the tile in hand is split no further */

/* coverage.c: trying this many rows one by one costs about as much as two more boxes. */
#define ROWS_IN_A_LEAF 16

#endif
