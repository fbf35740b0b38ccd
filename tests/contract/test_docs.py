"""The manual's examples run, and print what the manual says."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = {
    page: page.read_text("utf-8") for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
EXAMPLE = re.compile(
    r"```python\n(?s:(.*?))```\n(?:\n```text\n(?s:(.*?))```)?"
    r"|^\$ spinfilter (.*)\n((?:[^$`\n].*\n|\n)*)",
    re.MULTILINE,
)
WITH_EXAMPLES = [page for page in PAGES if EXAMPLE.search(PAGES[page])]


def pages_with(text):
    found = [page for page in PAGES if text in PAGES[page]]
    return pytest.mark.parametrize("page", found, ids=[page.name for page in found])


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=[page.name for page in WITH_EXAMPLES])
def test_examples(page, cli, capsys):
    """They run in order in one empty folder, so each has the files of those before it."""
    namespace = {}
    for code, printed, arguments, shown in EXAMPLE.findall(PAGES[page]):
        if code:
            exec(compile(code, page.name, "exec"), namespace)
            assert_same(capsys.readouterr().out, printed, code)
        else:
            status, output, _ = cli(arguments)
            assert status == 0, arguments
            if shown:
                assert_same(output, shown, arguments)


def assert_same(output, shown, example):
    words, numbers = zip(*map(words_and_numbers, (shown, output)), strict=True)
    assert words[0] == words[1], output
    for expected, found in zip(*numbers, strict=True):
        # The last digit of a command's table may differ between machines.
        digit = 10.0 ** -len(expected.partition(".")[2]) * ("\n" not in example)
        assert float(found) == pytest.approx(float(expected), abs=2.5 * digit), output


def words_and_numbers(text):
    number = r"-?\d+(?:\.\d+)?"
    return re.sub(rf"{number}|\s", "", text), re.findall(number, text)


@pages_with("](")
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([\w./]*)(?:#([\w-]+))?\)", PAGES[page]):
        target = (page.parent / path).resolve() if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
