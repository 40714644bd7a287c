# The public names. Editors and type checkers read this file, and __init__.py loads each name from it on first use.
from prevatlas import settings as settings
from prevatlas.data.boundaries import read_boundaries as read_boundaries
from prevatlas.data.dhs.read import read_dhs as read_dhs
from prevatlas.data.population import population_grid as population_grid
from prevatlas.data.survey import Survey as Survey
from prevatlas.errors import InputError as InputError
from prevatlas.files.joins import join_tables as join_tables
from prevatlas.files.tables import read_table as read_table
from prevatlas.methods.areas import AreaEstimates as AreaEstimates
from prevatlas.methods.direct import describe as describe
from prevatlas.methods.direct import direct_prevalence as direct_prevalence
from prevatlas.methods.districts.direct import area_table as area_table
from prevatlas.methods.districts.fit import fit_area_model as fit_area_model
from prevatlas.methods.geoadditive.checks import compare_kernels as compare_kernels
from prevatlas.methods.geoadditive.checks import cross_validate as cross_validate
from prevatlas.methods.geoadditive.checks import non_spatial as non_spatial
from prevatlas.methods.geoadditive.fit import fit_geoadditive as fit_geoadditive
from prevatlas.methods.joint.checks import compare_models as compare_models
from prevatlas.methods.joint.checks import prior_sensitivity as prior_sensitivity
from prevatlas.methods.joint.fit import fit_shared_component as fit_shared_component
from prevatlas.methods.joint.priors import Priors as Priors
from prevatlas.methods.lag.bootstrap import bootstrap_spatial_lag as bootstrap_spatial_lag
from prevatlas.methods.lag.case import LagCase as LagCase
from prevatlas.methods.lag.fit import fit_spatial_lag as fit_spatial_lag
from prevatlas.methods.lag.moran import moran as moran
from prevatlas.methods.nonresponse.adjust import adjust_nonresponse as adjust_nonresponse
from prevatlas.methods.risk.indices import add_indices as add_indices
from prevatlas.methods.risk.indices import pca_index as pca_index
from prevatlas.methods.risk.logistic import fit_logistic as fit_logistic
from prevatlas.methods.risk.stepwise import select_terms as select_terms
from prevatlas.present import figures as figures
from prevatlas.present import findings as findings
from prevatlas.present import tables as tables
from prevatlas.present.reporting import Report as Report
from prevatlas.simulation.survey import simulate_survey as simulate_survey

__version__: str
