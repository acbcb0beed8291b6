"""The market, live in a browser. Install Tieline's `viz` extra, then: solara run examples/live_market.py"""

import solara
from matplotlib.figure import Figure
from mesa.visualization import Slider, SolaraViz, make_plot_component
from mesa.visualization.utils import update_counter

import tieline


def bars(ylabel, values_of):
    @solara.component
    def component(model):
        update_counter.get()  # draw again after each step
        figure = Figure(layout="constrained")
        values = values_of(model)
        axes = figure.subplots()
        axes.bar(list(values), list(values.values()))
        axes.set(ylabel=ylabel, title=f"Hour {model.last_hour['hour']}")
        solara.FigureMatplotlib(figure, format="png")

    return component


def profits(model):
    return dict(model.agents.select(agent_type=tieline.Genco).get(["name", "profit"]))


rules = ["nodal", "redispatch", "drr", "upfc", "de", "minimal-path"]
page = SolaraViz(
    tieline.Model("demo", "nodal"),
    components=[
        bars("Price per MWh, by bus", lambda model: model.iso.prices.to_dict()),
        bars("Profit, by GENCO", profits),
        make_plot_component(["social_cost", "ideal_cost"]),
        make_plot_component(["congestion_rent", "relief_cost"]),
    ],
    model_params={
        "experiment": "demo",
        "rule": {"type": "Select", "label": "Rule", "value": "nodal", "values": rules},
        "rating_scale": Slider("Scale of line ratings", 1.0, 0.7, 1.3, 0.05),
    },
    name="Tieline: the peak week of the RTS-24",
)
