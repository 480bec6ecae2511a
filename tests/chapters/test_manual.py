"""The manual's examples run, and its pages of the API hold every public name once."""

import doctest
import importlib
import re

import pytest

import lunarlib
from helpers import ROOT


def page(name):
    return (ROOT / "book" / f"{name}.md").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("error::lunarlib.InputWarning")
@pytest.mark.parametrize("name", ["api", "settings"])
def test_the_examples_give_what_they_show(name):
    text = "\n".join(re.findall(r"(?s)```pycon\n(.*?)```", page(name)))
    test = doctest.DocTestParser().get_doctest(text, {}, name, f"{name}.md", 0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test)
    assert tried and not failed


def test_every_public_name_is_on_one_page():
    first = re.findall(r"auto\w+:: lunarlib\.(\w+\.\w+)\n", page("api"))
    earlier = re.findall(r"(?m)^\| `([a-z]+\.\w+)` \|", page("api_more"))
    modules = re.findall(r"lunarlib\.(\S+)\n.*\n(?: +:exclude-members: (.*))?", page("api_more"))
    left_out = {
        f"{module}.{name}" for module, names in modules for name in names.split(", ") if name
    }
    assert 70 <= len(first) == len(set(first)) <= 90
    for module in set(lunarlib._SUBPACKAGES.split()) - {"equations", "settings"}:
        public = {
            f"{module}.{name}" for name in importlib.import_module(f"lunarlib.{module}").__all__
        }
        second = public - left_out if module in dict(modules) else set()
        assert public - second == public & {*first, *earlier}, module
