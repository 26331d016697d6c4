import doctest
import inspect

from rastermend.core import api


def test_the_examples_in_the_public_docstrings_run():
    result = doctest.testmod(api)
    assert result.attempted and not result.failed


def test_every_argument_of_mend_is_described():
    lines = [line.partition(" : ")[0] for line in inspect.getdoc(api.mend).splitlines() if " : " in line]
    assert ", ".join(lines).split(", ") == list(inspect.signature(api.mend).parameters)
