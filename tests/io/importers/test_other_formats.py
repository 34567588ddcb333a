import pytest

import spn


@pytest.mark.parametrize(
    ("name", "text", "tool"),
    [
        ("a.xml", '<?xml-stylesheet href="a.xsl"?><Snoopy version="2"><netclass name="SPN"/></Snoopy>', "Snoopy"),
        ("a.txt", "/* exported */\nspn [pump]\n{\nplaces:\n}", "Snoopy"),
        ("a.xml", "<tpn-editor><tpn-entities/></tpn-editor>", "ORIS"),
        ("a.xml", '<net id="0" netclass="eDSPN"><place id="1"/></net>', "TimeNET"),
        ("a.xml", '<net xmlns="http://pdv.cs.tu-berlin.de/TimeNET/schema/eDSPN"/>', "TimeNET"),
        ("a.txt", "Places\r\n\tUp 1\r\n\r\nTransitions\r\n\tfail:rate:1 IN Up\r\n", "Macchiato"),
        ("a.mpn", "name Pump", "Macchiato"),
        ("a.txt", "stochastic labelled Petri net\n# number of places\n2\n", "slpn"),
        ("a.SLPN", "2\n1\n0\n", r"\(.slpn"),
        ("a.net", "net pump\ntr fail up -> down\n", "TINA"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, name, text, tool):
    (tmp_path / name).write_text(text)
    with pytest.raises(spn.InputError, match=f"It is .*{tool}"):
        spn.load(tmp_path / name)
