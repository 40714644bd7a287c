# A template for a PHIA survey. It follows PHIA's starter scripts, and is tested on made-up files in their layout:
# no real one has been tried. Compare the national figure and its interval with the survey's report before you go on.
# Put the files in data/PHIA, and change their names and the map below. PHIA licenses them; they are not included.
title: PHIA

surveys:
  - id: phia
    country: Malawi
    year: 2015–16
    population_label: adults aged 15–49
    data:
      table: {file: ../data/PHIA/mphia2015adultbio.csv, filters: {bt_status: 1}}   # those with a valid result
      join:
        - {file: ../data/PHIA/mphia2015adultind.csv, keys: personid}
        - {file: ../data/PHIA/mphia2015hh.csv, keys: householdid}
      positive: {hivstatusfinal: 1}      # 2 is negative
      missing: {hivstatusfinal: 99}      # list -8 and -9 here too, for each answer that you use
      names:
        gender: {1: male, 2: female}
        urban: {1: urban, 2: rural}
      labels: {hivstatusfinal: HIV, gender: Sex, urban: Residence}
      weight: btwt0
      replicate_weights: {columns: "btwt*", method: jk2, df: 25}   # PHIA's published errors
      stratum: varstrat                  # for tests and models
      cluster: varunit
      location: centroidid
      coordinates: ../data/PHIA/mphia2015centroids.csv
      x: longitude
      y: latitude
      crs: EPSG:4326
      displacement_km: 10                # the centroids are masked
      filters: {age: 15-49}
    boundaries: sample:malawi

analyses:
  - id: overview
    notebook: survey_overview
    parameters: {outcome: hivstatusfinal, variables: [gender, urban]}
  - id: geoadditive
    notebook: muleia2020_geoadditive
    parameters: {formula: hivstatusfinal ~ gender + urban, kernels: []}
