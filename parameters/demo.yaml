# The demonstration: prevatlas run parameters/demo.yaml
# Each survey is run through each of its analyses. Paths are relative to this file.
title: prevatlas demonstration

surveys:
  # Real: the district table that Manda et al. (2015) printed.
  - id: malawi-2010
    country: Malawi
    year: 2010
    area_table: sample:malawi_2010
    boundaries:
      file: sample:malawi
      merge:
        Mwanza/Neno: [Mwanza, Neno]
        Nkhata Bay: [Nkhata Bay, Likoma]
    analyses: [joint-map, districts]

  # Simulated, and marked so on every page: DHS-format files at the real surveys' sizes.
  - id: simulated-malawi-2010
    population_label: adults aged 15–49
    data: {simulate: malawi_2010, filters: {age: 15-49}}
    analyses: [overview, nonresponse, corrected-map, trends]
  - id: simulated-malawi-2015
    population_label: adults aged 15–49
    data:
      simulate: {preset: malawi_2015, changes: {drift: 0.3}}   # the pattern shifts
      filters: {age: 15-49}
    analyses: [spatial-lag, nonresponse, corrected-map, trends]
    overrides:
      corrected-map: {covariates: [poverty, density]}
  - id: simulated-mozambique-2009
    population_label: adults aged 15–49
    data: {simulate: mozambique_2009, filters: {age: 15-49}}
    analyses: [risk-factors, geoadditive, nonresponse]
  - id: simulated-mozambique-2015
    population_label: adults aged 15–49
    data: {simulate: mozambique_2015, filters: {age: 15-49}}
    analyses: [overview, nonresponse, corrected-map]
  # Several indicators at once. Each gets the analyses, and the brief gives the country a profile.
  - id: simulated-malawi-children
    data: {simulate: {preset: malawi_2015, changes: {drift: 0.3}}}
    indicators: [{dpt3: {threshold: 85%}}, facility_delivery, diarrhoea]
    analyses: [districts]
    overrides: {districts: {threshold: null}}  # the 10% below is for HIV; with none, each takes its own overall level

analyses:
  - id: joint-map
    notebook: manda2015_shared_component
    parameters: {threshold: 10%}

  - id: districts                # from the survey's column alone
    notebook: district_estimates
    parameters: {threshold: 10%}

  - id: spatial-lag
    notebook: kim2019_inverse_distance_bootstrap

  - id: risk-factors
    notebook: muleia2020_risk_factors
    parameters:
      filters: {age: 15-24}
      population_label: young people aged 15–24
      replicates: 20
  - id: geoadditive
    notebook: muleia2020_geoadditive
    input: risk-factors          # its selected formula, indices and filters
    parameters:
      population_label: young people aged 15–24

  - id: nonresponse
    notebook: manda2015_nonresponse
  - id: corrected-map
    notebook: manda2015_shared_component
    input: nonresponse           # its corrected estimates and antenatal results
    parameters: {threshold: 10%}

  - id: trends                   # once for each country, over the surveys that list it
    notebook: district_trends
    input: nonresponse

  - id: overview
    notebook: survey_overview

  - id: policy-brief             # once, after all the others
    notebook: policy_brief
