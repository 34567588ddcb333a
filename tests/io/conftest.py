import pytest
from lxml import etree


@pytest.fixture(scope="session")
def grammar(shared):
    return etree.RelaxNG(etree.parse(shared / "pnml" / "grammar" / "ptnet.pntd"))
