"""Where each layer's weights lie, in the two layouts of Keras's HDF5 files."""

import abc
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray

from fairtwin._base.errors import InputError, quote
from fairtwin._readers.models.keras.architecture import name_of
from fairtwin._readers.models.keras.calls import Config
from fairtwin._readers.models.keras.hdf5 import Hdf5
from fairtwin._readers.models.refusals import damaged, unsupported

# Keras 2.12 and 2.13 use the second.
_CONTAINERS = ("layers", "_layer_checkpoint_dependencies")
_GROUP_NAMES = {
    "BatchNormalization": "batch_normalization",
    "IntegerLookup": "integer_lookup",
    "Model": "functional",
    "PReLU": "p_re_lu",
    "StringLookup": "string_lookup",
}
# The names of a layer's weights in the order in which the layer creates them.
_ROLES = {
    "Dense": ("kernel", "bias"),
    "BatchNormalization": (
        "gamma",
        "beta",
        "moving_mean",
        "moving_variance",
        "moving_stddev|renorm_mean|renorm_stddev",
    ),
    "Normalization": ("mean", "variance", "count"),
}


class DenseLocation(NamedTuple):
    """The HDF5 paths of one Dense layer's weights."""

    name: str
    #: [inputs, outputs]
    kernel: str
    #: Without a bias of its own, the mean of a batch normalisation after it does that job.
    bias: str | None = None


def in_created_order(layer: Config, names: Sequence[str]) -> list[int]:
    """Sort a layer's weights by their names, since freezing some changes the stored order."""
    roles = _ROLES.get(layer["class_name"], ())
    found = [
        [rank for rank, role in enumerate(roles) if re.search(rf"(^|[/_])({role})(_\d+)?(:0)?$", x)]
        for x in names
    ]
    if all(found):
        return sorted(range(len(names)), key=lambda index: found[index][-1])
    # Their shapes tell a kernel from a bias, whatever they are called.
    if len(names) > 1 and layer["class_name"] != "Dense":
        raise unsupported(f"the weight {quote(names[found.index([])])}")
    return list(range(len(names)))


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

    def vocabulary(self, layer: Config, siblings: Sequence[Config]) -> list[str]:
        raise InputError(
            'an .h5 file does not keep a learnt vocabulary. Save the model as "model.keras".'
        )

    def _sorted(self, layer: Config, paths: list[str]) -> list[str]:
        # Keras 1 did not always name its weights, and could not freeze them one by one.
        if "".join(self.file.texts("", "keras_version")).startswith("1."):
            return paths
        return [paths[index] for index in in_created_order(layer, paths)]

    @abc.abstractmethod
    def paths(self, layer: Config, siblings: Sequence[Config]) -> list[str]: ...

    @abc.abstractmethod
    def within(self, model: Config, siblings: Sequence[Config]) -> "Store": ...


class ByName(Store):
    """An ``.h5`` file has a group for each layer of the outermost model, with the layer's name."""

    def paths(self, layer: Config, siblings: Sequence[Config]) -> list[str]:
        return self._sorted(layer, self._stored(layer))

    def within(self, model: Config, siblings: Sequence[Config]) -> Store:
        return _Pooled(self, self._stored(model))

    def _stored(self, layer: Config) -> list[str]:
        group = f"model_weights/{name_of(layer)}"
        return [f"{group}/{name}" for name in self.file.texts(group, "weight_names")]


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
        return self._sorted(layer, [x for x in self._pool if x.split("/")[2:-1][-1:] == [name]])

    def within(self, model: Config, siblings: Sequence[Config]) -> Store:
        return self


class ByClass(Store):
    """In a ``.keras`` archive, groups are named by class and numbered in the layers' order."""

    def __init__(
        self,
        file: Hdf5,
        dense: list[DenseLocation],
        assets: Callable[[str], bytes],
        model: str = "",
    ) -> None:
        """``assets`` returns the content of a member of the archive."""
        super().__init__(file, dense)
        self._assets = assets
        self._groups = self._layer_groups(model)

    def paths(self, layer: Config, siblings: Sequence[Config]) -> list[str]:
        group = self._own_group(layer, siblings) + "/vars"
        return [f"{group}/{index}" for index in range(len(self.file.children(group)))]

    def vocabulary(self, layer: Config, siblings: Sequence[Config]) -> list[str]:
        folder = self._own_group(layer, siblings).replace("\\", "/")
        content = self._assets(f"assets/{folder}/vocabulary.txt")
        try:
            return content.decode().rstrip("\r\n").splitlines()
        except UnicodeDecodeError:
            raise InputError(
                "its vocabulary is not UTF-8. Save the model with PYTHONUTF8=1 set."
            ) from None

    def within(self, model: Config, siblings: Sequence[Config]) -> Store:
        return ByClass(self.file, self.dense, self._assets, self._group(model, siblings))

    def _own_group(self, layer: Config, siblings: Sequence[Config]) -> str:
        group = self._group(layer, siblings)
        if self.file.texts(f"{group}/vars", "name") not in ([], [name_of(layer)]):
            raise damaged(f"the weights in {quote(group)} belong to another layer")
        return group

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
