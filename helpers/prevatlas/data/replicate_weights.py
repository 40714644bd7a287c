"""The parameters that describe a survey's replicate weights.

They stand apart from ``replicates``, which reads the weights, so that parameter files are checked without NumPy.
"""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from prevatlas.schema import Listed, Strict


class ReplicateWeights(Strict):
    """Which columns hold the replicate weights, and how they were made.

    Attributes:
        columns: names, or patterns such as ``btwt*``.
        method: one of the methods of R's ``svrepdesign``.
        fay: with ``brr``, the factor on the weights of the half that plain ``brr`` would drop.
        scales: with ``jkn``, the factor on each replicate's squared deviation: one for all, or one each.
        centre: whether deviations are from the full sample's estimate, or from the mean of the replicates.
        df: the degrees of freedom, if they are not one fewer than the replicates.
    """

    columns: Listed[str] = Field(min_length=1)
    method: Annotated[Literal["jk1", "jk2", "jkn", "brr"], BeforeValidator(lambda text: str(text).lower())]
    fay: float = Field(0, ge=0, lt=1)
    scales: Listed[Annotated[float, Field(ge=0)]] = []
    centre: Literal["estimate", "mean"] = "estimate"
    df: int | None = Field(None, ge=1)
