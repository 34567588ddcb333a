"""A fit as JSON, CSV, a plot or a net."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..io import files
from ..reporting import mpl, tables
from ..version import VERSION
from .results import Fit, History

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".pnml", *tables.TABLES, *tables.PICTURES)
MOST_DRAWN = 3  # units in a plot
_MOST_SENSORS, _MOST_PLACES = 4, 24


def fit_data(fit: Fit, units: Sequence[str] | None = None, histories: bool = False) -> dict[str, Any]:
    """What the JSON holds. Each unit has its last state and remaining life, and with `histories` every row too."""

    def unit_data(unit: str) -> dict[str, Any]:
        time, states, life = fit.units.status(unit)
        data = {"time": time, "now": states, "remaining_life": life and asdict(life)}
        if not histories:
            return data
        history = fit.units[unit]
        forecast = {key: value for key, value in vars(history.forecast).items() if key != "life"}
        return data | vars(history) | {"forecast": forecast}

    plain = ("log_likelihood", "converged", "complete", "method", "iterations", "step", "readings", "failure")
    return {
        "format": tables.FORMAT,
        "version": VERSION,
        "net": fit.net.name,
        **{key: getattr(fit, key) for key in plain},
        "parameters": {name: asdict(estimate) for name, estimate in fit.parameters.items()},
        "notes": fit.notes,
        "warnings": fit.warnings,
        "states": [{"name": name, "marking": marking} for name, marking in zip(fit.states, fit.markings, strict=True)],
        "units": {unit: unit_data(unit) for unit in units or fit.units},
    }


def fit_rows(fit: Fit, units: Sequence[str]) -> Iterator[tables.Row]:
    """A row for each unit and time, of the data and then of the forecast, with the probability of each place."""
    warnings = tables.warnings_column(fit)
    for unit in units:
        history = fit.units[unit]
        forecast = history.forecast
        parts: list[tuple[str, Any, Any, Any]] = [
            ("inferred", history, history.path, None),
            ("forecast", forecast, forecast.states.argmax(axis=1), forecast.failure),
        ]
        for kind, part, path, failure in parts:
            places = {f"P({id})": column.tolist() for id, column in part.places.items()}
            for i, time in enumerate(part.times.tolist()):
                yield {
                    "unit": unit,
                    "time": time,
                    "kind": kind,
                    "state": fit.states[path[i]],
                    "probability": float(part.states[i, path[i]]),
                    "failed_by_then": None if failure is None else float(failure[i]),
                    **{name: column[i] for name, column in places.items()},
                    **warnings,
                }


def save_fit(fit: Fit, path: str | Path, units: Sequence[str] | None = None) -> None:
    if Path(path).suffix.lower() == ".pnml":
        files.save(fit.net, path)
        return
    chosen = list(units or fit.units)
    tables.save(
        path, lambda: fit_data(fit, chosen, True), lambda: fit_rows(fit, chosen), lambda: fit_figure(fit, chosen)
    )


def fit_figure(fit: Fit, units: Sequence[str]) -> "Figure":
    """A column for each of the first units: its readings, its places over time, and its probability of failure."""
    shown = {unit: fit.units[unit] for unit in units[:MOST_DRAWN]}
    sensors = list(next(iter(shown.values())).readings)[:_MOST_SENSORS]
    places = list(fit.net.places)[:_MOST_PLACES]
    heights = [0.8] * len(sensors) + [max(1.2, 0.22 * len(places))] + [1.0] * bool(fit.failure)
    footer = "Shade: probability of a token. Dots: the most likely path. Right of the dashes: forecast"
    footer += f" · {len(shown)} of {len(units)} units" * (len(shown) < len(units))
    size = (8.5 if len(shown) == 1 else 4.8, (sum(heights) + 1.4) / len(heights))
    title = f"Inferred states: {fit.net.name}" if fit.net.name else "Inferred states"
    figure, panels = mpl.new_figure(len(heights), len(shown), size=size, title=title, footer=footer)
    panels[0].get_gridspec().set_height_ratios(heights)
    for i, (unit, history) in enumerate(shown.items()):
        column = panels[i :: len(shown)]
        column[0].set_title(mpl.literal(f"Unit {unit}"), fontsize=10)
        for axes, name in zip(column, sensors, strict=False):
            axes.plot(history.times, history.readings[name], "o", markersize=2.5)
            axes.set_ylabel(mpl.literal(name, 14) * (i == 0), fontsize=9)
            axes.margins(y=0.2)
        shading = _draw_places(column[len(sensors)], fit, history, places, labelled=i == 0)
        if fit.failure:
            _draw_failure(column[-1], history, labelled=i == 0)
        for axes in column:
            axes.axvline(history.times[-1], color=mpl.FAINT, linestyle="--", linewidth=0.9)
            axes.set_xlim(-0.01 * history.forecast.times[-1], history.forecast.times[-1])
            axes.tick_params(labelbottom=axes is column[-1])
        column[-1].set_xlabel(mpl.literal(f"Time ({fit.net.run.unit})" if fit.net.run.unit else "Time"))
    figure.colorbar(shading, ax=column[len(sensors)], aspect=12, pad=0.02).ax.tick_params(labelsize=8)
    return figure


def _draw_places(axes: Any, fit: Fit, history: History, places: list[str], labelled: bool) -> Any:
    forecast = history.forecast
    times = np.concatenate([history.times, forecast.times[1:]])
    shades = [np.concatenate([history.places[id], forecast.places[id][1:]]) for id in places]
    edges = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])
    mesh = axes.pcolormesh(edges, np.arange(len(places) + 1) - 0.5, shades, cmap="Blues", vmin=0, vmax=1)
    mesh.set_rasterized(True)
    for row, id in enumerate(places):
        held = history.times[np.array([id in marking for marking in fit.markings])[history.path]]
        axes.plot(held, np.full(len(held), row), "o", color=mpl.PALETTE[4], markersize=2.2)
    axes.set_yticks(range(len(places)), [mpl.literal(fit.net.places[id].label, 20) * labelled for id in places])
    axes.set_ylim(len(places) - 0.5, -0.5)
    axes.grid(False)
    return mesh


def _draw_failure(axes: Any, history: History, labelled: bool) -> None:
    forecast, life = history.forecast, history.forecast.life
    assert life is not None
    axes.plot(forecast.times, forecast.failure, color=mpl.PALETTE[1], linewidth=1.6)
    axes.set_ylim(-0.04, 1.04)
    axes.set_ylabel("Failed by then" * labelled, fontsize=9)
    text = f"Remaining life: median {life.median:.3g}\n5% to 95%: {life.low:.3g} to {life.high:.3g}"
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
    axes.text(0.02, 0.94, text if life.high else "Has failed", transform=axes.transAxes, va="top", size=8, bbox=box)
