import pytest

import agentsim
from tests.study.making import Gated, contents


@pytest.fixture(scope="session")
def _serial(tmp_path_factory):
    root = tmp_path_factory.mktemp("gated")
    gated = Gated(root)
    return gated, contents(agentsim.study(gated.file, out=root / "serial", jobs=1).folder)


@pytest.fixture
def gated(_serial):
    _serial[0].clear()
    return _serial[0]


@pytest.fixture
def serial(_serial):
    """The files of the gated study, run in one process without a break."""
    return _serial[1]


@pytest.fixture
def out(gated, request):
    """A study folder beside the serial one, as logs hold the way from a run to its inputs."""
    return gated.inputs.parent / request.node.name.replace("[", "-").rstrip("]")
