"""The docs' tables of options, as the models would write them."""

import json

from pydantic import BaseModel

from tieline.agents.strategies import fixed, inc_dec, learners, no_regret, prudent
from tieline.experiments.reading import config
from tieline.market.regulation import MarketRules
from tieline.world import conditions

OPTION_MODELS = {
    "experiments.md": [
        *(config.Experiment, conditions.Conditions, config.RuleEntry, MarketRules),
        *(
            conditions.Uncertainty,
            conditions.Drr,
            conditions.Ac,
            conditions.Outages,
            conditions.Outage,
            conditions.Commitment,
            conditions.RealTime,
        ),
    ],
    "strategies.md": [
        *(config.Agents, config.AgentEntry, fixed.Markup.Options, inc_dec.IncDec.Options, prudent.Prudent.Options),
        *(learners.Menu, learners.RothErev.Options, learners.QLearning.Options),
    ],
    "equilibrium.md": [no_regret.NoRegret.Options],
}


def option_table(model):
    """A row for each documented field that the model does not inherit."""
    rows = ["| Key | Default | Meaning |", "|---|---|---|"]
    for name, field in model.model_fields.items():
        if field.description and name not in model.__base__.model_fields:
            unset = field.default is None or field.default_factory or isinstance(field.default, BaseModel)
            default = "required" if field.is_required() else "" if unset else f"`{json.dumps(field.default)}`"
            rows.append(f"| `{field.alias or name}` | {default} | {field.description} |")
    return "\n".join(rows)
