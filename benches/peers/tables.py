"""Writes the results of races into the tables of the manual."""

import re
from dataclasses import dataclass
from pathlib import Path

MANUAL = Path(__file__).parents[2] / "docs/performance.md"


@dataclass
class Row:
    case: str
    peer: str
    # For each of ours.
    ratios: dict[str, str]


def table(rows: list[Row], conditions: str) -> str:
    names = list(dict.fromkeys(name for row in rows for name in row.ratios))
    lines = [[conditions, "Beside", *names]]
    lines += [[row.case, row.peer, *(row.ratios.get(name, "") for name in names)] for row in rows]
    header, *body = ("| " + " | ".join(line) + " |" for line in lines)
    return "\n".join([header, "|---" * (len(names) + 2) + "|", *body])


def write(comparison: str, rows: list[Row], conditions: str) -> None:
    """Replaces the table that follows the comparison's mark, if the manual has one."""
    marked = re.compile(rf"(<!-- make peers: {re.escape(comparison)} -->\n)(\|.*\n)*")
    text = MANUAL.read_text()
    if rows and marked.search(text):
        MANUAL.write_text(marked.sub(lambda found: f"{found[1]}{table(rows, conditions)}\n", text))
        print(f"  Wrote this table into {MANUAL}.")
