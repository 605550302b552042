"""Our files, where they meet other programs and the system's refusals."""

import pytest

from eftlearn.common import storage
from eftlearn.machine import cache


def test_a_name_that_has_left_warns_its_user():
    with pytest.warns(DeprecationWarning, match=r"Use eftlearn\.machine\.cache\.cached") as caught:
        from eftlearn.storage import cached
    assert cached is cache.cached
    assert caught[0].filename == __file__
    assert not hasattr(storage, "never_there")
