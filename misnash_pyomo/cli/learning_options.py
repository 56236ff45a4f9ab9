"""The flags that `learn`, `live` and `fit` share."""

from typer import Option

UNKNOWN = Option(metavar="NAME", help="intercept (default), slope or both.")
BOUNDS = Option(metavar="LOW HIGH", help="Bounds on the unknown parameter at all nodes.")
PLANNING = Option(
    metavar="RULE", help="belief plans at the belief itself; paper (default) is Algorithm II."
)
FORGETTING = Option(
    metavar="F", help="Multiply older prices' weight by F each step, such as 0.99; or auto."
)
PROBING = Option(metavar="P", help="With both unknown: the first shift of the intercept (0.5).")
AS_JSON = Option("--json", help="Print one JSON object.")


def forgetting_of(text: str) -> float | str:
    """A word is left for the learner to judge."""
    try:
        return float(text)
    except ValueError:
        return text
