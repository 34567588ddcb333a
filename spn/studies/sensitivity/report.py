"""A sensitivity study as JSON, CSV and plots."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from ...reporting import mpl
from ...reporting.tables import FORMAT, Row, warnings_column
from ...results import Floats
from ...version import VERSION
from .results import TRUSTED_ERROR, Indices, Sensitivity

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS, _MOST_CURVES = 12, 8
_SLIGHT = 0.02  # a parameter whose total index never reaches this is not drawn


def sensitivity_data(study: Sensitivity) -> dict[str, Any]:
    def curves(table: dict[str, Indices]) -> dict[str, Any]:
        return {key: vars(indices) | {"interaction": indices.interaction} for key, indices in table.items()}

    return {
        "format": FORMAT,
        "version": VERSION,
        "net": study.name,
        **{key: getattr(study, key) for key in ("method", "design", "degree", "seed", "evaluations", "complete")},
        **{key: getattr(study, key) for key in ("quantity", "unit", "times", "warnings")},
        "notes": study.notes,
        "inputs": [asdict(each) for each in study.inputs],
        "places": curves(study.places),
        "measures": curves(study.measures),
    }


def sensitivity_rows(study: Sensitivity) -> Iterator[Row]:
    """A row for each output, time and parameter."""
    header = ("quantity", "id", "name", "time", "parameter", "first", "total", "interaction", "error", "mean", "sd")
    warnings = warnings_column(study)
    for quantity, table in (("measure", study.measures), (study.quantity, study.places)):
        for key, indices in table.items():
            for i, time in enumerate(study.times.tolist()):
                common = [float(column[i]) for column in (indices.error, indices.mean, indices.sd)]
                for name in indices.first:
                    first, total = float(indices.first[name][i]), float(indices.total[name][i])
                    row = (quantity, key, indices.name, time, name, first, total, total - first, *common)
                    yield dict(zip(header, row, strict=True)) | warnings


def sensitivity_figure(study: Sensitivity) -> "Figure":
    """A panel for each output that varies: its indices over time, or as bars where there is one time."""
    varying = [indices for indices in study.outputs if not np.isnan(indices.error).all()]
    shown = varying[:_MOST_PANELS]
    columns = 1 if len(shown) <= 1 else 2 if len(shown) <= 4 else 3
    rows = max(1, -(-len(shown) // columns))
    over_time = len(study.times) > 1
    key = "Line: total index. Band down to the first-order index: interactions. Grey: not to be trusted"
    footer = [f"{study.evaluations:,} evaluations ({study.method})"]
    footer += [key] if over_time and columns > 1 else []
    footer += [f"{len(shown)} of {len(varying)} outputs"] if len(shown) < len(varying) else []
    title = f"Sobol indices: {study.name}" if study.name else "Sobol indices"
    size = (7.0, 3.8) if columns == 1 else (4.8, 2.9)
    figure, panels = mpl.new_figure(rows, columns, size=size, title=title, footer=" · ".join(footer))
    weight = {each.name: sum(_peak(indices.total[each.name]) for indices in shown) for each in study.inputs}
    styles = {name: mpl.line_style(i) for i, name in enumerate(sorted(weight, key=lambda name: -weight[name]))}
    for axes, indices in zip(panels, shown, strict=False):
        axes.set_title(mpl.literal(indices.name), fontsize=10)
        if over_time:
            _draw_curves(axes, study, indices, styles)
        else:
            _draw_bars(axes, indices)
    for axes in panels[len(shown) :]:
        axes.set_axis_off()
    if not shown:
        panels[0].text(0.5, 0.5, "No output varies with the inputs.", ha="center")
    return figure


def _peak(values: Floats) -> float:
    return float(np.nan_to_num(values).max())


def _draw_curves(axes: Any, study: Sensitivity, indices: Indices, styles: dict[str, dict[str, Any]]) -> None:
    times = study.times
    names = [name for name, total in indices.total.items() if _peak(total) >= _SLIGHT]
    names = sorted(names, key=lambda name: -np.nanmean(indices.total[name]))[:_MOST_CURVES]
    lines = []
    for name in names:
        marker = "o" if len(times) <= 12 else None
        lines += axes.plot(times, indices.total[name], linewidth=1.6, marker=marker, markersize=3, **styles[name])
        axes.fill_between(times, indices.first[name], indices.total[name], color=styles[name]["color"], alpha=0.2, lw=0)
    edges = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])
    doubtful = np.repeat(indices.error > TRUSTED_ERROR, 2)
    axes.fill_between(np.repeat(edges, 2)[1:-1], 0, 1.03, where=doubtful, color="#000000", alpha=0.12, lw=0)
    axes.set(xlim=(times[0], times[-1]), ylim=(0, 1.03), ylabel="Share of the variance")
    axes.set_xlabel(mpl.literal(f"Time ({study.unit})" if study.unit else "Time"))
    mpl.add_legend(axes, lines, names)


def _draw_bars(axes: Any, indices: Indices) -> None:
    names = indices.ranking()[:_MOST_CURVES][::-1]
    first, total = (np.array([table[name][-1] for name in names]) for table in (indices.first, indices.total))
    bars = [
        axes.barh(range(len(names)), first, color=mpl.PALETTE[0], height=0.6),
        axes.barh(range(len(names)), total - first, left=first, color=mpl.PALETTE[4], height=0.6),
    ]
    axes.set_yticks(range(len(names)), [mpl.literal(name, 20) for name in names])
    doubt = " (not to be trusted)" if indices.error[-1] > TRUSTED_ERROR else ""
    axes.set(xlim=(0, 1), xlabel="Share of the variance" + doubt)
    mpl.add_legend(axes, bars, ["first-order", "interactions"])
