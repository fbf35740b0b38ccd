"""The manual's examples run, and print what the manual says."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = {
    page: page.read_text("utf-8") for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}


def pages_with(text):
    found = [page for page in PAGES if text in PAGES[page]]
    return pytest.mark.parametrize("page", found, ids=[page.name for page in found])


@pages_with("```python")
def test_python_examples(page, capsys):
    namespace = {}
    pattern = r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?"
    for code, output in re.findall(pattern, PAGES[page], re.DOTALL):
        exec(compile(code, page.name, "exec"), namespace)
        assert capsys.readouterr().out == output


@pages_with("$ spinfilter ")
def test_console_examples(page, cli):
    pattern = r"^\$ spinfilter (.*)\n((?:[^$`\n].*\n|\n)*)"
    for arguments, shown in re.findall(pattern, PAGES[page], re.MULTILINE):
        code, output, _ = cli(arguments)
        assert code == 0, arguments
        if shown:
            words, numbers = zip(*map(words_and_numbers, (shown, output)), strict=True)
            assert words[0] == words[1]
            for expected, found in zip(*numbers, strict=True):
                # The last digit may differ between machines.
                digit = 10.0 ** -len(expected.partition(".")[2])
                assert float(found) == pytest.approx(float(expected), abs=2.5 * digit), arguments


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
