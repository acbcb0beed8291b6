"""How near the agents came to an equilibrium, and what they do there."""

import math

import numpy as np
from matplotlib.figure import Figure

from tieline.analysis.figures import style
from tieline.analysis.figures.data import NothingToDraw, sample_at
from tieline.analysis.statistics.regret import Played
from tieline.common.errors import InputError, Problem, suggest
from tieline.results.folder import ResultFolder

_HOURS_PER_WINDOW, _MOST_WINDOWS, _MOST_AGENTS, _ACROSS, _RARE_SHARE = 24, 14, 9, 3, 0.05
_DAYS_PER_WINDOW = 4


def regret_over_time(results: ResultFolder, *, point: int = 0) -> Figure:
    """Regret in successive stretches of the hours that were cleared again. Replications are averaged."""
    sample = sample_at(results, point)
    curves = {rule: _curve(runs) for rule in sample.rules if (runs := sample.played.get(rule))}
    if not any(len(curve) > 1 for curve in curves.values()):
        raise NothingToDraw("too few hours were cleared again")
    figure = style.new_figure(3.8, "Regret over time", sample)
    [axes] = style.panels(figure)
    for rule, curve in curves.items():
        axes.plot(*curve.T, markersize=4, **style.line(results, rule) | style.marker(results, rule))
    x = style.shade_warm_up(axes, sample)
    axes.set_ylim(bottom=0)
    style.describe(axes, x=x, y="Still to be gained, per hour", grid="y")
    style.time_axis(axes, sample.hours, sample)
    style.rule_legend(figure, results, list(curves), markers=True)
    return figure


def policies(results: ResultFolder, *, point: int = 0, rule: str | None = None, replication: int = 0) -> Figure:
    """How often each learner takes each action, by band of demand, in the sampled hours after the warm-up.

    `rule` is by default the first with learners. Of more than nine learners, those with most reward are shown.
    """
    sample = sample_at(results, point)
    runs = {name: [run for run in own if run.replication == replication] for name, own in sample.played.items()}
    runs = {name: run for name, run in runs.items() if run and np.nansum(run[0].played[run[0].sampled])}
    if not runs:
        raise NothingToDraw("no learner's actions were sampled")
    if rule is not None and rule not in runs:
        raise InputError(Problem(f"no learner's actions were sampled under '{rule}'", "rule", fix=suggest(rule, runs)))
    rule = rule or next(iter(runs))
    [run] = runs[rule]
    band, played, reward = run.bands(run.sampled), run.played[run.sampled], np.nansum(run.reward[run.sampled], axis=0)
    shares = np.array([played[band == one].mean(axis=0) for one in np.unique(band)]).T
    learners = {name: own for name, own in run.players.items() if not np.isnan(shares[own]).any()}
    shown = sorted(learners, key=lambda name: -reward[learners[name][0]])[:_MOST_AGENTS]
    actions = run.rows["action"].to_numpy()
    taken = list(
        dict.fromkeys(actions[[k for name in shown for k in learners[name] if shares[k].max() >= _RARE_SHARE]])
    )
    taken.sort(key=actions.tolist().index)

    down, title = math.ceil(len(shown) / _ACROSS), f"Policies under {style.label(rule)}, replication {replication}"
    figure = style.new_figure(1.3 + down * (0.5 + 0.15 * max(len(taken), 5)), title, sample)
    made = style.panels(figure, down, min(len(shown), _ACROSS), sharey=True)
    for axes, name in zip(made, shown, strict=False):
        own = dict(zip(actions[learners[name]], shares[learners[name]], strict=True))
        cells = 100 * np.array([own.get(action, 0 * shares[0]) for action in taken])
        image = axes.imshow(cells, cmap="Blues", vmin=0, vmax=100, aspect="auto")
        axes.set_yticks(range(len(taken)), [style.label(action, 40) for action in taken])
        axes.set_xticks(range(cells.shape[1]), map(str, np.unique(band) + 1))
        style.describe(axes, style.label(name[0], 22))
    for axes in made[len(shown) :]:
        axes.set_visible(False)
    figure.supxlabel("Band of demand, from the lowest", size=style.TEXT)
    style.colour_bar(figure, image, made, "% of the band's hours")
    return figure


def _curve(runs: list[Played]) -> np.ndarray:
    """Rows of an hour and the regret around it."""
    windows = min(
        min(len(run.hour) for run in runs) // (_HOURS_PER_WINDOW if runs[0].hours_each == 1 else _DAYS_PER_WINDOW),
        _MOST_WINDOWS,
    )
    rows = [
        [
            (run.hour[part].mean(), run.scores(np.isin(np.arange(len(run.hour)), part))[:, 0].sum(axis=0).mean())
            for part in np.array_split(np.arange(len(run.hour)), max(windows, 1))
        ]
        for run in runs
    ]
    return np.asarray(np.maximum(np.mean(rows, axis=0), 0))
