# Manda et al. (2015) on the real Malawi DHS 2010, through all three stages, with the published figures
# beside yours. Put its IR, MR, PR, AR and GPS files in data/MW2010, as downloaded. DHS licenses them;
# they are not included.
title: Manda 2015 on Malawi 2010

surveys:
  - id: malawi-2010-dhs
    country: Malawi
    year: 2010
    population_label: adults aged 15–49
    data:
      dhs: ../data/MW2010
      filters: {age: {min: 15, max: 49}}
    boundaries:
      file: sample:malawi
      merge:
        Mwanza/Neno: [Mwanza, Neno]
        Nkhata Bay: [Nkhata Bay, Likoma]
    # The district results that the paper prints. With the sites' own counts, use instead:
    # antenatal: {file: ../data/anc2010.csv, area: district, columns: {tested: women, positive: hiv}}
    antenatal:
      file: sample:malawi_2010
      columns: {estimate: anc, lower: anc_lower, upper: anc_upper}
    # The paper does not print its poverty and density values. If you have them:
    # covariate_table: ../data/districts.csv      and, for the joint map, covariates: [poverty, density]

analyses:
  - id: nonresponse
    notebook: manda2015_nonresponse
    parameters: {published: true}
  - id: joint-map
    notebook: manda2015_shared_component
    input: nonresponse
    parameters: {published: true}
