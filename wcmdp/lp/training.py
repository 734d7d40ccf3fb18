"""How large an LP `Lookahead` trains on, at `effort=1`. The diagnosis reads this too."""

from wcmdp.model import Model

MAX_EPOCHS = 300
MAX_VARIABLES = 20_000


def trainable(model: Model, scale: float = 1) -> bool:
    variables = model.horizon * model.n_states * model.n_actions
    return model.horizon <= scale * MAX_EPOCHS and variables <= scale * MAX_VARIABLES
