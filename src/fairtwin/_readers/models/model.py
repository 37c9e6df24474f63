"""What every model reader returns."""

from dataclasses import dataclass

from fairtwin._model.domain import Value
from fairtwin._model.network import Network


@dataclass(frozen=True)
class Column:
    """A raw column that the model takes by name and preprocesses itself.

    A numeric column fills one of the network's inputs, unscaled. A column with ``values`` fills
    one input for each value, one-hot, whatever encoding the model applies after that.
    """

    name: str
    values: tuple[Value, ...] = ()


@dataclass(frozen=True, eq=False)
class Model:
    network: Network
    #: The file's path or the object's class, for messages.
    source: str
    #: The columns in the order of the network's inputs, if the model names them.
    columns: tuple[Column, ...] | None = None
    #: A name for each class, if the model has them.
    labels: tuple[str, ...] | None = None
