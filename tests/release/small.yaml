# Every notebook on small surveys. pin.py runs this file to make the run folders of a release.
format_version: 1
title: A released batch

surveys:
  - id: malawi-2010
    country: Malawi
    year: 2010
    area_table: sample:malawi_2010
    boundaries:
      file: sample:malawi
      merge: {Mwanza/Neno: [Mwanza, Neno], Nkhata Bay: [Nkhata Bay, Likoma]}
    analyses: [joint-map]
  - id: simulated-2009
    population_label: adults aged 15–49
    data:
      simulate: {preset: mozambique_2009, changes: {clusters: 70, women: 1500}}
      filters: {age: 15-49}
    analyses: [overview, spatial-lag, risk-factors, geoadditive, districts, trends]
  - id: simulated-2015
    population_label: adults aged 15–49
    data:
      simulate: {preset: mozambique_2015, changes: {clusters: 70, women: 1500}}
      filters: {age: 15-49}
    analyses: [nonresponse, corrected-map, districts, trends]

analyses:
  - {id: joint-map, notebook: manda2015_shared_component, parameters: {threshold: 10%, sensitivity: false}}
  - {id: overview, notebook: survey_overview, parameters: {by: sex}}
  - id: spatial-lag
    notebook: kim2019_inverse_distance_bootstrap
    parameters: {outcomes: tested, replicates: 200, permutations: 99, published: true}
  - id: risk-factors
    notebook: muleia2020_risk_factors
    parameters: {candidates: "sex, residence, stigma", replicates: 3, published: true}
  - id: geoadditive
    notebook: muleia2020_geoadditive
    input: risk-factors
    parameters: {kernels: gaussian, grid_cells: 300, folds: 2, published: true}
  - id: nonresponse
    notebook: manda2015_nonresponse
    parameters: {consent: consented ~ sex + wealth, status: hiv ~ sex + age, replicates: 40, published: true}
  - {id: corrected-map, notebook: manda2015_shared_component, input: nonresponse, parameters: {sensitivity: false}}
  - {id: districts, notebook: district_estimates}
  - {id: trends, notebook: district_trends}
  - {id: validation, notebook: method_validation, parameters: {surveys: 2, scenarios: no_pattern, jobs: 1}}
  - {id: policy-brief, notebook: policy_brief}
