"""A reconstruction on one screen of 100 columns."""

import textwrap

from .._report.summary import Summary
from .report import table_text
from .terminal import printable

_MOST_PASSES, _MOST_NOTES = 16, 6  # with the rest, about 45 lines
_LEFT_ALIGNED = 1, 3, 4


def summary_text(summary: Summary, saved: bool) -> str:
    """`saved` is whether the user asked for any file."""
    lines = [textwrap.fill(printable(summary.verdict), 100), ""]
    rows, notes = summary.pass_rows, summary.notes
    if rows:
        lines += _aligned([*zip(*summary.pass_heads, strict=True), *rows[:_MOST_PASSES]])
        lines += [_more(len(rows) - _MOST_PASSES, "passes")] * (len(rows) > _MOST_PASSES) + [""]
    facts = [*summary.check_rows, *notes[:_MOST_NOTES]]
    facts += [("", _more(len(notes) - _MOST_NOTES, "notes"))] * (len(notes) > _MOST_NOTES)
    facts += [*summary.setting, ("spacecraft", summary.spacecraft_line), *summary.sensor_lines]
    advice = [*summary.advice, *["Give --output for the attitudes, or --report."] * (not saved)]
    facts += [("next" * (not row), words) for row, words in enumerate(advice)]
    # A label that is too long for its column goes before the words.
    facts = [(a, b) if len(a) < 15 else ("", f"{a}: {b}") for a, b in facts]
    return "\n".join([*lines, table_text([(printable(a), printable(b)) for a, b in facts])])


def _more(count: int, what: str) -> str:
    return f"further {what}: {count}, which --report and --json give"


def _aligned(rows: list[tuple[str, ...]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.ljust if i in _LEFT_ALIGNED else str.rjust for i in range(len(widths))]
    return [
        "  ".join(pad(c, w) for pad, c, w in zip(pads, row, widths, strict=True)).rstrip()
        for row in rows
    ]
