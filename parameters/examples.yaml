# Real, open data: prevatlas run parameters/examples.yaml
# Each example: file is downloaded once (1.4 MB in all), checked by its hash, and credited in the reports.
title: prevatlas on real data

surveys:
  # Onchocerciasis nodules in 90 villages. The data do not give their year.
  - id: liberia
    country: Liberia
    indicator: Onchocerciasis nodule prevalence
    data:
      table: example:liberia
      x: long
      y: lat
      crs: 4326
      public_sites: true
      counts: {tested: ntest, positive: npos}
      labels: {npos: Nodules, log_elevation: Log of elevation}
    boundaries: sample:liberia
    population_grid: &grid {file: "example:africa_population", density: true}
    analyses: &sites [overview, spatial-lag, risk-factors, geoadditive, districts]
    overrides:
      overview: {outcome: npos, variables: []}
      spatial-lag: {outcomes: npos, covariates: log_elevation}
      risk-factors: {outcome: npos, candidates: log_elevation}
      geoadditive: {formula: npos ~ log_elevation}
      districts: {outcome: npos}

  # Loa loa in 197 villages, some of them in Nigeria.
  - id: loaloa
    country: Cameroon
    indicator: Loa loa prevalence
    data:
      table: example:loaloa
      x: LONGITUDE
      y: LATITUDE
      crs: 4326
      public_sites: true
      counts: {tested: NO_EXAM, positive: NO_INF}
      labels: {NO_INF: Loa loa infection, ELEVATION: Elevation, MAX9901: Greenest vegetation index}
    boundaries: sample:cameroon
    population_grid: *grid
    analyses: *sites
    overrides:
      overview: {outcome: NO_INF, variables: []}
      spatial-lag: {outcomes: NO_INF, covariates: [ELEVATION, MAX9901]}
      risk-factors: {outcome: NO_INF, candidates: [ELEVATION, MAX9901]}
      geoadditive: {formula: NO_INF ~ ELEVATION + MAX9901}
      districts: {outcome: NO_INF}

  # Published district estimates: three DHS, and last MPHIA, which followed the third within months.
  - &malawi
    id: malawi-dhs-2004
    year: 2004
    area_table: &table
      file: example:malawi_surveys
      area: area_name
      national: Malawi - Demo
      survey: {estimate: estimate, std_error: std_error, tested: n_observations, clusters: n_clusters}
      filters: &rows
        {survey_id: DEMO2004DHS, indicator: prevalence, sex: both, age_group: Y015_049, area_id: [MWI, "MWI_3_*"]}
    country: Malawi
    indicator: HIV prevalence
    population_label: adults aged 15–49
    boundaries:
      file: sample:malawi
      # The populations give four cities apart from their districts.
      aliases: {Blantyre City: Blantyre, Lilongwe City: Lilongwe, Mzuzu City: Mzimba, Zomba City: Zomba}
    analyses: [districts, trends]
  - {<<: *malawi, id: malawi-dhs-2010, year: 2010, area_table: {<<: *table, filters: {<<: *rows, survey_id: DEMO2010DHS}}}
  - {<<: *malawi, id: malawi-dhs-2015, year: 2015, area_table: {<<: *table, filters: {<<: *rows, survey_id: DEMO2015DHS}}}
  - <<: *malawi
    id: malawi-phia-2016
    year: 2016
    area_table: {<<: *table, filters: {<<: *rows, survey_id: DEMO2016PHIA}}
    populations:
      file: example:malawi_population
      area: area_name
      filters:
        calendar_quarter: CY2016Q2
        age_group: [Y015_019, Y020_024, Y025_029, Y030_034, Y035_039, Y040_044, Y045_049]
      sum_over: [sex, age_group]
      whom: {age: 15-49}

analyses:
  - {id: overview, notebook: survey_overview}
  - {id: spatial-lag, notebook: kim2019_inverse_distance_bootstrap, parameters: {by: null}}
  - {id: risk-factors, notebook: muleia2020_risk_factors}
  - {id: geoadditive, notebook: muleia2020_geoadditive}
  - {id: districts, notebook: district_estimates}
  - {id: trends, notebook: district_trends, parameters: {benchmark: false}}   # no populations before 2008
  - {id: brief-en, notebook: policy_brief}
  - id: brief-fr
    notebook: policy_brief
    parameters:
      language: fr
      names:                     # model-made, like the brief's other translations
        Onchocerciasis nodule prevalence: Prévalence des nodules onchocerquiens
        Loa loa prevalence: Prévalence de Loa loa
  - id: brief-pt
    notebook: policy_brief
    parameters:
      language: pt
      names:
        Onchocerciasis nodule prevalence: Prevalência de nódulos de oncocercose
        Loa loa prevalence: Prevalência de Loa loa
