# The demonstration: prevatlas run parameters/demo.yaml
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
    analyses: [joint-map]

  # Simulated, and marked so on every page: DHS-format files at the real surveys' sizes.
  - id: simulated-malawi-2015
    population_label: adults aged 15–49
    data: {simulate: malawi_2015, filters: {age: 15-49}}
    analyses: [overview, spatial-lag]

analyses:
  - id: overview
    notebook: survey_overview
  - id: spatial-lag
    notebook: kim2019_inverse_distance_bootstrap
  - id: joint-map
    notebook: manda2015_shared_component
    parameters:
      threshold: 10%
