# Muleia et al. (2020) on the real Mozambique AIS 2009, with the published figures beside yours.
# Put its IR, PR, AR and GPS files in data/MZ2009, as downloaded. DHS licenses them; they are not included.
title: Muleia 2020 on Mozambique 2009

surveys:
  - id: mozambique-2009
    country: Mozambique
    year: 2009
    population_label: young people aged 15–24
    data:
      dhs: ../data/MZ2009
      filters: {age: {min: 15, max: 24}}
      # The paper has five religions. Codes differ by country: look them up in the overview, then
      # group them here as Catholic, Muslim, no religion, Protestant and other.
      # recodes:
      #   religion: {source: v130, values: {Catholic: 1, Muslim: 2}, otherwise: other}
    boundaries: sample:mozambique

analyses:
  - id: overview
    notebook: survey_overview

  - id: risk-factors
    notebook: muleia2020_risk_factors
    parameters:
      # The paper's Table 2. Its partners are "in the last 12 months", but 39% have three or more,
      # which suggests the lifetime number.
      candidates: [sex, age_group, religion, education_level, household_head, marital_status, wealth_group,
                   media, working, residence, awareness, stigma, tested, sti, lifetime_partners]
      replicates: 10    # each repeats the whole selection: about 5 seconds with this many candidates
      published: true

  - id: geoadditive
    notebook: muleia2020_geoadditive
    parameters:
      # The paper's final model. For the one selected above, replace this with: input: risk-factors
      formula: >-
        hiv ~ sex + age_group + religion + wealth_group * (stigma + awareness)
        + (residence + household_head + lifetime_partners)**2 + stigma * (working + education_level)
      kernel: gaussian
      units: degrees
      weight_scale: overall
      cutoffs: [0.079, 0.09, 0.5]
      published: true
