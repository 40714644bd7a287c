"""The bootstrap of the non-response correction, beside refitting its two main probits in statsmodels."""

import statsmodels.api as sm
from measure import show, timed

import prevatlas as pa
from prevatlas.batch.notebooks import read_notebook
from support import ROOT

print("Non-response")
defaults = read_notebook(ROOT / "notebooks" / "manda2015_nonresponse.ipynb").defaults
simulation = pa.simulate_survey("malawi_2010")
survey = simulation.survey().with_areas(simulation.boundaries)
seconds, result = timed(
    lambda: pa.adjust_nonresponse(survey, consent=defaults["consent"], status=defaults["status"], progress=False)
)
show(f"500 refits of four probits, {result.flow.eligible:,} people", seconds, "s", under=30)
models = result._estimator.consent, result._estimator.status
each = timed(lambda: [sm.Probit(m.y, m.x[m.known[m.scope]]).fit(disp=0) for m in models], 5)[0]
show("statsmodels, two of the probits, time per refit × 500", 500 * each, "s")
