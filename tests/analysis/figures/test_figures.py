import io

import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.text import Text
from scipy.spatial.distance import pdist

import tieline
from tests.analysis.fabricated import HOSTILE, fabricate, noisy
from tests.building import two_bus
from tieline.analysis import figures
from tieline.analysis.compare import compare
from tieline.analysis.figures.data import Bins, fields_of
from tieline.analysis.figures.positions import layout
from tieline.analysis.text import plain
from tieline.common.errors import InputError

OF_REGRET = ("policies", "regret_over_time")


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    rules = {"$a^$": {"mechanism": "redispatch", "use_drrs": True, "pool": "zonal"}, "_b$\\x$": {"mechanism": "lmp"}}
    experiment = {"case": "rts24", "hours": 24, "warm_up_hours": 4, "rules": rules, "report": False}
    experiment |= {"agents": {"genco": {"strategy": "roth-erev"}}, "sweep": {"rating_scale": [1, 0.95]}}
    return tieline.run(experiment, tmp_path_factory.mktemp("real"), workers=1)


@pytest.mark.parametrize(
    "name", sorted(set(figures.__all__) - {"rule_colours", "against_observed", "site_savings", *OF_REGRET})
)
def test_each_figure_draws_with_names_that_are_bad_mathtext(real, name):
    before = matplotlib.rcParams.copy()
    figure = getattr(figures, name)(real)
    figure.draw_without_rendering()
    assert figure.canvas.manager is None and matplotlib.rcParams.copy() == before
    assert any(r"\$" in text.get_text() for text in figure.findobj(Text))


def test_the_figures_of_regret_draw_with_such_names_too(tmp_path):
    experiment = {"case": two_bus(), "hours": 48, "rules": {"$a^$": {"mechanism": "lmp"}}, "report": False}
    results = tieline.run(experiment | {"agents": {"genco": {"strategy": "no-regret"}}}, tmp_path)
    for figure in (getattr(figures, name)(results) for name in OF_REGRET):
        figure.draw_without_rendering()
        assert any(r"\$" in text.get_text() for text in figure.findobj(Text))


def test_cost_by_rule_shows_what_compare_found(tmp_path):
    results = fabricate(tmp_path, {"a": noisy(100), "b": noisy(90, seed=1)})
    left, right = figures.cost_by_rule(results).axes
    found = compare(results).differences.query("measure == 'social_cost'").iloc[0]
    assert [label.get_text() for label in left.get_yticklabels()] == ["b", "a"]
    assert right.collections[0].get_segments()[0][:, 0] == pytest.approx([found["low"], found["high"]])
    assert to_hex(left.lines[0].get_color()) == figures.rule_colours(results)["b"].lower()


def test_twelve_rules_keep_their_names_and_own_colours(tmp_path):
    names = [*HOSTILE, *"wxyz"]
    results = fabricate(tmp_path, {name: noisy(100 - at, 1) for at, name in enumerate(names)})
    figure, file = figures.cost_over_time(results), io.StringIO()
    assert [line.get_color() for line in figure.axes[1].lines] == list(figures.rule_colours(results).values())
    assert len(set(figures.rule_colours(results).values())) == 12
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(file, format="svg")
    for name in names:
        assert f">{plain(name).replace('&', '&amp;').replace('<', '&lt;').replace('>', '&gt;')}<" in file.getvalue()


def test_a_long_runs_cumulative_cost_ends_at_the_total_and_hides_dust(tmp_path):
    a, b = noisy(100, 2, 1010), noisy(103, 2, 1010, seed=1)
    results = fabricate(tmp_path, {"a": a, "b": b, "c": a + 1e-9}, warm_up_hours=5, part_hours=336)
    _, dearer, dust = figures.cost_over_time(results).axes[1].lines
    assert dearer.get_xydata()[-1] == pytest.approx([1010, (b - a)[:, 5:].sum() / 2])
    assert len(dearer.get_xdata()) < 50 and not dust.get_ydata().any()


def test_the_price_map_holds_the_stored_prices(real):
    axes = figures.price_map(real, point=1).axes[0]
    stored = real.table("prices", point=1, rule=real.rules[1]).query("hour >= 4")
    stored = stored.pivot(index="bus", columns="hour", values="price")
    assert np.allclose(axes.images[0].get_array(), stored.loc[[one.get_text() for one in axes.get_yticklabels()]])


def test_bins_of_days_keep_the_mean_and_the_peak(real):
    run = {"point": 0, "rule": real.rules[0], "hours": range(4, 24), "most_bins": 1}
    (field,) = fields_of(real, "flows", ["branch", "loading"], lambda one: [one], **run)
    stored = real.table("flows", point=0, rule=real.rules[0]).query("hour >= 4").groupby("branch")["loading"]
    assert field.mean[:, 0] == pytest.approx(stored.mean()[field.names].to_numpy())
    assert field.highest[:, 0] == pytest.approx(stored.max()[field.names].to_numpy())
    assert len(Bins.over(range(8736))) == 364


@pytest.mark.parametrize(
    ("sweep", "columns", "label"),
    [
        ({"rating_scale": [2, 1, 3], "seed": [1, 2]}, 2, "rating_scale"),
        ({"physics": ["dc", "ac"]}, 1, "physics"),
        ([{"seed": 2}, {"voll": 100}, {}], 1, ""),
    ],
)
def test_sweeps_of_each_kind(tmp_path, sweep, columns, label):
    count = len(sweep) if isinstance(sweep, list) else np.prod([len(one) for one in sweep.values()])
    figure = figures.sweep_response(fabricate(tmp_path, [{"a": [100 + at]} for at in range(count)], sweep=sweep))
    assert (len(figure.axes), figure.axes[0].get_xlabel()) == (columns, label)
    assert list(figure.axes[0].lines[0].get_ydata()) == ([102, 100, 104] if columns == 2 else [100, 101, 102][:count])


@pytest.mark.parametrize("ends", [[(0, 1)], [(0, 1), (0, 2), (0, 3), (0, 4)], [(0, 1), (1, 2), (0, 1), (4, 5)]])
def test_the_layout_parts_buses_even_in_stars_and_islands(ends):
    assert pdist(layout(np.array(ends), np.max(ends) + 1)).min() > 0.3


def test_the_layout_unfolds_a_lattice():
    bus = np.arange(400).reshape(20, 20)
    ends = np.concatenate([np.c_[one[:-1].ravel(), one[1:].ravel()] for one in (bus, bus.T)])
    truth = np.column_stack(np.divmod(bus.ravel(), 20))
    assert np.corrcoef(pdist(layout(ends, 400)), pdist(truth))[0, 1] > 0.98


def test_what_cannot_be_drawn_is_explained(real, tmp_path):
    bare = fabricate(tmp_path, {"a": [1.0]})
    for draw, words in (
        (lambda: figures.price_map(bare), "not recorded"),
        (lambda: figures.learning_curves(bare), "no agent learns"),
        (lambda: figures.network(real, rule="c"), "no results of rule"),
        (lambda: figures.cost_by_rule(real, point=2), "no point 2"),
        (lambda: figures.congestion_map(real, replication=3), "holds nothing"),
        (lambda: figures.sweep_response(real, key="rating"), "rating_scale"),
    ):
        with pytest.raises(InputError, match=words):
            draw()
