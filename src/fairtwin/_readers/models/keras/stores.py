"""Where each layer's weights lie, in the two layouts of Keras's HDF5 files."""

import abc
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray

from fairtwin._base.errors import quote
from fairtwin._readers.models.keras.architecture import name_of
from fairtwin._readers.models.keras.hdf5 import Hdf5
from fairtwin._readers.models.keras.layers import Config
from fairtwin._readers.models.refusals import damaged

# Keras 2.12 and 2.13 use the second.
_CONTAINERS = ("layers", "_layer_checkpoint_dependencies")
_GROUP_NAMES = {
    "BatchNormalization": "batch_normalization",
    "Model": "functional",
    "PReLU": "p_re_lu",
}


class DenseLocation(NamedTuple):
    """The HDF5 paths of one Dense layer's weights."""

    name: str
    #: [inputs, outputs]
    kernel: str
    #: Without a bias of its own, the mean of a batch normalisation after it does that job.
    bias: str | None = None


class Store(abc.ABC):
    """The weights of one model. It notes in ``dense`` each Dense layer that is read."""

    def __init__(self, file: Hdf5, dense: list[DenseLocation]) -> None:
        self.file, self.dense = file, dense

    def of(self, layer: Config, siblings: Sequence[Config]) -> Sequence[NDArray[Any]]:
        paths = self.paths(layer, siblings)
        if layer["class_name"] == "Dense" and 1 <= len(paths) <= 2:
            location = DenseLocation(name_of(layer), *paths)
            if all(location.kernel != seen.kernel for seen in self.dense):
                self.dense.append(location)
        elif layer["class_name"] == "BatchNormalization" and self.dense and len(paths) >= 2:
            mean = next((path for path in paths if "moving_mean" in path), paths[-2])
            self.dense[-1] = self.dense[-1]._replace(bias=self.dense[-1].bias or mean)
        return [self.file.array(path) for path in paths]

    @abc.abstractmethod
    def paths(self, layer: Config, siblings: Sequence[Config]) -> list[str]: ...

    @abc.abstractmethod
    def within(self, model: Config, siblings: Sequence[Config]) -> "Store": ...


class ByName(Store):
    """An ``.h5`` file has a group for each layer of the outermost model, with the layer's name."""

    def paths(self, layer: Config, siblings: Sequence[Config]) -> list[str]:
        group = f"model_weights/{name_of(layer)}"
        return [f"{group}/{name}" for name in self.file.texts(group, "weight_names")]

    def within(self, model: Config, siblings: Sequence[Config]) -> Store:
        return _Pooled(self, self.paths(model, siblings))


class _Pooled(Store):
    """All the weights of a nested model share one group, in an order that freezing changes."""

    def __init__(self, outer: Store, pool: list[str]) -> None:
        super().__init__(outer.file, outer.dense)
        self._pool = pool
        self._owners: dict[str, Config] = {}

    def paths(self, layer: Config, siblings: Sequence[Config]) -> list[str]:
        name = name_of(layer)
        if self._owners.setdefault(name, layer) is not layer:
            raise damaged(f"two nested layers are called {quote(name)}")
        return [path for path in self._pool if path.split("/")[2:-1][-1:] == [name]]

    def within(self, model: Config, siblings: Sequence[Config]) -> Store:
        return self


class ByClass(Store):
    """In a ``.keras`` archive, groups are named by class and numbered in the layers' order."""

    def __init__(self, file: Hdf5, dense: list[DenseLocation], model: str = "") -> None:
        super().__init__(file, dense)
        self._groups = self._layer_groups(model)

    def paths(self, layer: Config, siblings: Sequence[Config]) -> list[str]:
        group = self._group(layer, siblings) + "/vars"
        if self.file.texts(group, "name") not in ([], [name_of(layer)]):
            raise damaged(f"the weights in {quote(group)} belong to another layer")
        return [f"{group}/{index}" for index in range(len(self.file.children(group)))]

    def within(self, model: Config, siblings: Sequence[Config]) -> Store:
        return ByClass(self.file, self.dense, self._group(model, siblings))

    def _layer_groups(self, model: str) -> dict[str, str]:
        """Map the name of each layer's group to its path."""
        groups = {}
        for container in _CONTAINERS:
            # On Windows, Keras joined these names with backslashes, so all lie at the root.
            prefix = f"{model}\\{container}\\".lstrip("\\")
            for name in self.file.children(""):
                if name.startswith(prefix):
                    groups[name.removeprefix(prefix)] = name
            if container in self.file.children(model):
                folder = f"{model}/{container}".lstrip("/")
                groups |= {name: f"{folder}/{name}" for name in self.file.children(folder)}
        return groups

    def _group(self, layer: Config, siblings: Sequence[Config]) -> str:
        kind = layer["class_name"]
        pattern = re.compile(rf"{_GROUP_NAMES.get(kind, kind.lower())}(?:_(\d{{1,9}}))?")
        matches = filter(None, map(pattern.fullmatch, self._groups))
        # Some versions skip numbers, so only their order counts.
        groups = sorted(matches, key=lambda match: int(match[1] or 0))
        names = list(dict.fromkeys(name_of(x) for x in siblings if x["class_name"] == kind))
        if len(groups) != len(names):
            raise damaged(f"there are {len(names)} {kind} layers but weights for {len(groups)}")
        return self._groups[groups[names.index(name_of(layer))][0]]
