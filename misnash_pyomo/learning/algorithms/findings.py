"""What a summary says of learners, beyond their beliefs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from misnash_pyomo.learning.algorithms.fixed_point import AUTO, FixedPointLearner
from misnash_pyomo.support.errors import warn
from misnash_pyomo.support.wording import listed


def findings(learners: Sequence[FixedPointLearner]) -> dict[str, Any]:
    """Entries for a summary, of one learner or of one per firm. Warns of unidentified nodes."""
    unidentified = list(dict.fromkeys(node for one in learners for node in one.unidentified))
    wrong_sign = list(dict.fromkeys(node for one in learners for node in one.wrong_sign))
    found = identification(learners[0].unknown, unidentified, wrong_sign)
    if learners[0].probing is not None:
        costs = [learner.probing_cost for learner in learners]
        found["probing_cost"] = float(np.trace(costs) if len(costs) > 1 else costs[0].sum())
    else:
        found["outside_bounds"] = int(sum(learner.outside.sum() for learner in learners))
    if learners[0].forgetting == AUTO:
        found["chosen_forgetting"] = float(np.median([one.chosen_forgetting for one in learners]))
    return found


def identification(unknown: str, unidentified: list[str], wrong_sign: list[str]) -> dict[str, Any]:
    """The summary's entries on nodes whose demand the prices do not reveal, with warnings."""
    found = {"unidentified_nodes": unidentified}
    if unknown != "both":
        if unidentified:
            cause = "nothing was sold, or " * (unknown == "slope") + "no price was seen"
            warn(
                f"The {unknown} was never observed at {listed(unidentified)}: {cause}. Its belief "
                "is unchanged."
            )
        return found
    if wrong_sign:
        warn(
            f"The slope has the wrong sign at {listed(wrong_sign)}: prices rose with sales. That "
            "happens when demand itself shifts, so that the data traces supply. Plans use a small "
            "positive slope in its place, and no prices or profits are estimated. Play the "
            "probes, or fit demand with an instrument."
        )
    if steady := [node for node in unidentified if node not in wrong_sign]:
        warn(
            f"Intercept and slope cannot be identified at {listed(steady)}: sales there have "
            "varied too little for the noise. Capacity or a lack of buyers may pin them; more "
            "steps or larger probing may help."
        )
    return found | {"wrong_sign_nodes": wrong_sign}
