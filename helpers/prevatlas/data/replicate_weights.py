"""How a survey's replicate weights are named."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from prevatlas.schema import Listed, Strict


class ReplicateWeights(Strict):
    """``columns`` are names or patterns such as ``btwt*``. The methods are those of R's ``svrepdesign``."""

    columns: Listed[str] = Field(min_length=1)
    method: Annotated[Literal["jk1", "jk2", "jkn", "brr"], BeforeValidator(lambda text: str(text).lower())]
    fay: float = Field(0, ge=0, lt=1)
    scales: Listed[Annotated[float, Field(ge=0)]] = []
    centre: Literal["estimate", "mean"] = "estimate"
    df: int | None = Field(None, ge=1)
