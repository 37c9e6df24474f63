"""How far rounding moves a network's logits in practice. It is an estimate, and proves nothing."""

import numpy as np

from fairtwin._base.arrays import Floats
from fairtwin._model.network import Network

#: By precision, the share of its terms' size by which rounding may move one neuron. That is 64
#: units in the last place for float32, since a layer may stand for many folded steps, and 4 for
#: the others, whose sums are still taken in float32.
REACH = {"float32": 2.0**-18, "float16": 2.0**-9, "bfloat16": 2.0**-6}
#: The largest number of each precision, roughly.
LARGEST = {"float32": 1e37, "float16": 6e4, "bfloat16": 1e37}


def noisy_logits(network: Network, inputs: Floats, precision: str) -> tuple[Floats, Floats]:
    """Return ``(logits, noise)``, each [n, outputs]. The noise is infinite after an overflow.

    Within one neuron all roundings are taken to add up, and those of different neurons to be
    independent. A rigorous bound would grow tenfold with each layer, and hide a misreading.
    """
    reach, values, noise = REACH[precision], inputs, np.zeros_like(inputs)
    with np.errstate(all="ignore"):
        fits = np.abs(inputs).max(axis=1) < LARGEST[precision]
        for layer in network.layers:
            size = np.abs(values) @ np.abs(layer.weights.T) + np.abs(layer.bias)
            fits &= size.max(axis=1) < LARGEST[precision]
            moved = np.sqrt(noise**2 @ layer.weights.T**2) + reach * size
            z = values @ layer.weights.T + layer.bias
            values = layer.activate(z)
            noise = np.maximum(*(np.abs(layer.activate(z + x) - values) for x in (moved, -moved)))
            # Frameworks approximate smooth functions to an absolute error.
            noise += reach * layer.kinds[-1].smooth
    return values, np.where(fits[:, None], noise, np.inf)
