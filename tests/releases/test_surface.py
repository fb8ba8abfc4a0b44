"""Every name, argument, flag, option and config key of a release is still there."""

import pytest
from support import DATA, ROOT, python

# A renamed argument must still be accepted by its old name, but its place belongs to the new one.
RENAMED_PLACES = {
    ".value(settled) is number": ".value(number) is number",
    ".values(settled) is number": ".values(numbers) is number",
}


@pytest.fixture(scope="module")
def surface():
    done = python(ROOT / "tests/releases/surface.py")
    assert done.returncode == 0, done.stderr
    return set(done.stdout.splitlines())


@pytest.mark.parametrize("release", [1, 2])
def test_nothing_released_is_gone(release, surface):
    text = (DATA / f"release-{release}-surface.txt").read_text()
    for old, new in RENAMED_PLACES.items():
        text = text.replace(old, new)
    released = text.splitlines()
    assert len(released) > 1000
    assert [line for line in released if line not in surface] == []
