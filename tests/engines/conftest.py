import functools

import pytest

from fairtwin._engines.kernel import library


@pytest.fixture(params=library.usable_variants(), ids=lambda path: path.stem)
def variant(request, monkeypatch):
    """Run the test on each build of the kernel that this processor can run."""
    monkeypatch.setattr(library, "usable_variants", lambda: [request.param])
    monkeypatch.setattr(library, "_library", functools.cache(library._library.__wrapped__))
