"""Loading and checking the data that parameters name.

| Module | What it loads |
|---|---|
| ``sources``, ``grids`` | A table, a map, populations or a population grid |
| ``survey``, with ``table_survey`` and ``scratch`` | A survey, on its map and filtered |
| ``direct_estimates``, ``earlier_runs`` | Estimates by area, from a survey, a table or finished runs |
| ``formulas`` | The outcome and the indices that a formula names |
| The others | What one notebook, or the two of the area model, need |

These modules import the numerical libraries. The settings classes reach them through ``settings.lazy.loader``, and a
function that serves such a class's method does what that method's docstring says.
"""
