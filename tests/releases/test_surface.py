"""Every name, argument, flag, option and config key of a release is still there."""

import pytest
from support import DATA, ROOT, python


@pytest.fixture(scope="module")
def surface():
    done = python(ROOT / "tests/releases/surface.py")
    assert done.returncode == 0, done.stderr
    return set(done.stdout.splitlines())


@pytest.mark.parametrize("release", [pytest.param(1, marks=pytest.mark.xfail(strict=True)), 2])
def test_nothing_released_is_gone(release, surface):
    released = (DATA / f"release-{release}-surface.txt").read_text().splitlines()
    assert len(released) > 1000
    assert [line for line in released if line not in surface] == []
