"""A reconstruction on one screen of 100 columns."""

import textwrap

from .._report.summary import Summary
from .report import table_text
from .terminal import printable

_MAX_PASSES, _MAX_NOTES = 16, 6  # with the rest, about 45 lines
_LEFT_ALIGNED = 1, 3, 4


def summary_text(summary: Summary, saved: bool) -> str:
    """Return the summary that `reconstruct` prints. `saved` is whether any file was asked for."""
    lines = [textwrap.fill(printable(summary.verdict), 100), ""]
    rows, notes = summary.pass_rows, summary.notes
    if rows:
        lines += _aligned([*zip(*summary.pass_heads, strict=True), *rows[:_MAX_PASSES]])
        if len(rows) > _MAX_PASSES:
            lines.append(_more(len(rows) - _MAX_PASSES, "passes"))
        lines.append("")
    facts = [*summary.check_rows, *notes[:_MAX_NOTES]]
    if len(notes) > _MAX_NOTES:
        facts.append(("", _more(len(notes) - _MAX_NOTES, "notes")))
    facts += [*summary.setting, ("spacecraft", summary.spacecraft_line), *summary.sensor_lines]
    if summary.comparison is not None:
        facts.append(("comparison", summary.comparison.reason))
    advice = list(summary.advice)
    if not saved:
        advice.append("Give --output for the attitudes, or --report.")
    facts += [("" if row else "next", words) for row, words in enumerate(advice)]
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
