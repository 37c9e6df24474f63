"""What a certificate needs of a proof. See docs/reference/certificates.md."""

from dataclasses import field
from typing import Protocol

from fairtwin._base.frozen import frozen_value


class Proof(Protocol):
    def record(self) -> dict[str, object]:
        """Return it as JSON. The key ``method`` says which part of the checker reads the rest."""


@frozen_value
class Claim:
    """A proof that is JSON already, or that the checker can find again by itself."""

    method: str
    content: dict[str, object] = field(default_factory=dict)

    def record(self) -> dict[str, object]:
        return {"method": self.method, **self.content}
