"""Each public name says what it takes and returns, and has an example that runs as it stands."""

import doctest
import inspect
import re

import numpy as np
import pytest

import doatrack
from doatrack import bounds, narrowband

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (doatrack, narrowband, bounds)
    for name in module.__all__
}
IMPORTED = {"doatrack": doatrack, "np": np, "bounds": bounds, "narrowband": narrowband}
"""What the package's docstring says that the examples follow."""
NO_ARGUMENTS = {"DoatrackError", "InputError", "Result", "Sink", "Source"}
"""Protocols, and classes that only doatrack makes."""


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = PUBLIC[name].__doc__
    example = doctest.DocTestParser().get_doctest(text, IMPORTED, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert (failed, attempted > 0) == (0, True)


@pytest.mark.parametrize("name", [n for n in PUBLIC if n.split(".")[-1] not in NO_ARGUMENTS])
def test_a_public_name_describes_its_parameters_and_what_it_returns(name):
    public = PUBLIC[name]
    prose = public.__doc__.partition(">>>")[0]
    fields = re.findall(r'^    (\w+): .*\n    """', inspect.getsource(public), re.MULTILINE)
    described = {*re.findall(r"\w+", prose), *fields}
    parameters = inspect.signature(public).parameters
    assert [p for p in parameters if p not in described and not p.startswith("_")] == []
    assert inspect.isclass(public) or described & {"Returns", "Yields"}
