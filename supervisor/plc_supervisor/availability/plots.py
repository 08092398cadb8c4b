"""The report's plots, as inline SVG. The page's style sheet gives the colours."""

from collections.abc import Sequence
from html import escape
from typing import Final

from plc_supervisor.availability.basis import Json
from plc_supervisor.availability.tables import duration

_WIDTH: Final = 900
_BANDS: Final = (
    "unplanned_down",
    "planned_down",
    "unplanned_unprotected",
    "planned_unprotected",
    "protected",
    "unknown",
)
_HEIGHT: Final = 130
_LEAST: Final = 3.0
_ROW: Final = 24


def timeline(summary: Json) -> str:
    """Stacked shares of each slice of the period. However short, a band stays visible."""
    slices, shapes = summary["timeline"], []
    for index, piece in enumerate(slices):
        width, top = _WIDTH / len(slices), float(_HEIGHT)
        bands = {band: piece[f"{band}_s"] for band in _BANDS if piece[f"{band}_s"] > 1e-6}
        room = _HEIGHT - _LEAST * len(bands)
        for band, seconds in bands.items():
            height = _LEAST + room * seconds / sum(bands.values())
            top -= height
            tip = f"from {piece['start'][:19]} UTC: {band.replace('_', ' ')} {duration(seconds)}"
            shapes.append(_rect(index * width, top, width - 1, height, band, tip))
    for x, key, anchor in ((0, "since", "start"), (_WIDTH, "until", "end")):
        shapes.append(_text(x, _HEIGHT + 16, summary[key][:19].replace("T", " "), anchor))
    legend = "".join(f'<span><i class="{b}"></i>{b.replace("_", " ")}</span>' for b in _BANDS)
    return _svg("Service over time", _HEIGHT + 22, shapes) + f'<p class="legend">{legend}</p>'


def bars(title: str, rows: Sequence[tuple[str, float, str]], limit_s: float | None = None) -> str:
    """Each row is a label, a time in seconds and a band. `limit_s` marks the ride-through."""
    left, height, shapes = 200, _ROW * len(rows), []
    scale = (_WIDTH - left - 110) / (max([limit_s or 0.0, *(row[1] for row in rows)]) or 1.0)
    for index, (label, seconds, band) in enumerate(rows):
        top, width = index * _ROW, seconds * scale
        shapes += [
            _text(left - 8, top + 15, label, "end"),
            _rect(left, top + 2, width, _ROW - 6, band, duration(seconds)),
            _text(left + width + 6, top + 15, duration(seconds), "start"),
        ]
    if limit_s is not None:
        x = left + limit_s * scale
        shapes.append(f'<path d="M{x:.1f} 0V{height + 4}"/>')
        shapes.append(_text(x, height + 17, f"ride-through {duration(limit_s)}", "middle"))
        height += _ROW
    return _svg(title, height, shapes)


def _svg(title: str, height: int, shapes: Sequence[str]) -> str:
    start = f'<svg role="img" aria-label="{escape(title)}" viewBox="0 0 {_WIDTH} {height}">'
    return f"<h3>{escape(title)}</h3>{start}{''.join(shapes)}</svg>"


def _rect(x: float, y: float, width: float, height: float, band: str, tip: str) -> str:
    box = f'x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}"'
    return f'<rect class="{band}" {box}><title>{escape(tip)}</title></rect>'


def _text(x: float, y: float, words: str, anchor: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(words)}</text>'
