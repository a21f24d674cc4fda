"""Choose a method's filter, and the fastest form of it that suits the model."""

from gkfa.errors import InputError
from gkfa.koopman.filters.ensembles import Particles, Unscented
from gkfa.koopman.filters.kalman import Kalman
from gkfa.koopman.filters.lift import TANGENT, Lifter
from gkfa.koopman.filters.lifted import LiftedKalman
from gkfa.koopman.filters.local import LocalKalman
from gkfa.koopman.filters.tables import TableLifter
from gkfa.koopman.settings import METHODS, Settings
from gkfa.memory import require_memory
from gkfa.model.model import Model

MOST_DENSE_NODES = 24  # beyond this, the full covariance is the largest cost of a step, and gains nothing
DENSE_COPIES = 8  # matrices of states by states that a step with the full covariance holds at once


def build_filter(model: Model, settings: Settings) -> Kalman:
    """The filter that the settings ask for, at the start of an episode.

    Parameters
    ----------
    model : Model
    settings : Settings
        For `method`, `covariance`, `particles` and `seed`.
    """
    kind, (nodes, width) = METHODS[settings.method][0], model.shape
    spread = TANGENT if kind in ("extended", "lifted") else 1.0
    can_be_local = width == 1 and kind in ("koopman", "extended", "linear")
    if settings.covariance == "local" and not can_be_local:
        raise InputError(
            'covariance="local" needs scalar states, and one of gkfa, sg_kf, ekf_admm and kf_admm.'
        )
    if settings.covariance == "local" or (
        settings.covariance == "auto" and can_be_local and nodes > MOST_DENSE_NODES
    ):
        return LocalKalman(TableLifter(model, spread))
    states = nodes * (model.own.dictionary.size if kind == "lifted" else width)
    require_memory(DENSE_COPIES * 8.0 * states**2, "use fewer nodes")
    lifter = (TableLifter if width == 1 else Lifter)(model, spread)
    if kind == "particle":
        return Particles(lifter, settings.particles, settings.seed)
    return {"lifted": LiftedKalman, "unscented": Unscented}.get(kind, Kalman)(lifter)
