import ast
import re

import pytest

from ssfactor.readers import read_panel


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file, and read it as a panel."""

    def read(content, **options):
        path = tmp_path / "panel.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_panel(path, **options)

    return read


@pytest.fixture
def refusal(read):
    """The message with which a file is refused. It is always one printable line."""

    def refusal(content, **options):
        with pytest.raises(ValueError) as caught:
            read(content, **options)
        assert str(caught.value).isprintable()
        return str(caught.value)

    return refusal


@pytest.fixture
def advice():
    """The first option that a message spells out, as arguments."""

    def advice(message):
        name, value = re.search(r"[Ss]et (\w+)=('[^']*'|\[[^]]*]|\w+)", str(message)).groups()
        return {name: ast.literal_eval(value)}

    return advice
