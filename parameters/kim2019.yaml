# Kim, Achana and Petrou (2019) on the real Malawi DHS 2015–16, with the published figures beside yours.
# Put its IR, MR and GPS files in data/MW2015, as downloaded. DHS licenses them; they are not included.
title: Kim 2019 on Malawi 2015–16

surveys:
  - id: malawi-2015
    country: Malawi
    year: 2015–16
    population_label: adults aged 15–49
    data:
      dhs: ../data/MW2015
      filters: {age: {min: 15, max: 49}}
    boundaries: sample:malawi

analyses:
  - id: overview
    notebook: survey_overview
    parameters: {outcome: tested, variables: [wealth, education], by: sex}
  - id: spatial-lag
    notebook: kim2019_inverse_distance_bootstrap
    parameters:
      distance: degrees
      published: true
      # The paper's groups add up to the 24,562 women interviewed, so they may be by the sex of the
      # household's head. To try that, keep only women and group by it:
      # filters: {sex: female}
      # by: household_head
