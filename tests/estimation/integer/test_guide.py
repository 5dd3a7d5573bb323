import doctest
import re

from tests.support import ROOT


def test_the_examples_print_what_the_page_shows():
    page = (ROOT / "docs" / "integer.md").read_text("utf-8")
    source = "\n".join(re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL))
    examples = doctest.DocTestParser().get_doctest(source, {}, "integer.md", "integer.md", 0)
    result = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples)
    assert (result.failed, result.attempted) == (0, page.count(">>> "))
