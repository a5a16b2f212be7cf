"""Draws time and memory as two bar charts side by side."""

from collections.abc import Mapping
from html import escape
from pathlib import Path

from measure import Cost

LABELS, PANEL, BAR, ROW, TOP = 270, 290, 200, 30, 66
OURS, OTHERS = "#1f6feb", "#8c959f"


def panel(left: int, title: str, values: Mapping[str, float], form: str) -> list[str]:
    # One bar many times the rest would flatten them, so it is broken off.
    second, longest = sorted(values.values())[-2:]
    full = longest if longest < 3 * second else 1.4 * second
    parts = [f'<text x="{left}" y="{TOP - 12}" font-weight="600">{title}</text>']
    for index, (name, value) in enumerate(values.items()):
        top, width = TOP + index * ROW, BAR * min(value / full, 1)
        colour = OURS if name.startswith("rosterflow") else OTHERS
        parts.append(f'<rect x="{left}" y="{top}" width="{width:.1f}" height="20" fill="{colour}"/>')
        if value > full:
            parts.append(f'<path d="M{left + BAR - 24} {top - 2} l-8 24" stroke="#fff" stroke-width="5"/>')
        parts.append(f'<text x="{left + width + 6:.1f}" y="{top + 15}">{form.format(value)}</text>')
    return parts


def draw(path: Path, title: str, costs: Mapping[str, Cost]) -> None:
    """One row for each cost. Those whose names start with "rosterflow" stand out."""
    size = f'width="{LABELS + 2 * PANEL}" height="{TOP + len(costs) * ROW + 8}"'
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="13" fill="#1f2328">',
        f'<title>{escape(title)}</title><rect {size} fill="#fff"/>',
        f'<text x="12" y="24" font-size="15" font-weight="600">{escape(title)}</text>',
        *(f'<text x="12" y="{TOP + index * ROW + 15}">{escape(name)}</text>' for index, name in enumerate(costs)),
        *panel(LABELS, "Time", {name: cost.seconds for name, cost in costs.items()}, "{:.1f} s"),
        *panel(LABELS + PANEL, "Peak memory", {name: cost.peak_mib for name, cost in costs.items()}, "{:.0f} MiB"),
        "</svg>\n",
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(parts))
