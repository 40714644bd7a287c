# The ready indicators. docs/indicators.md explains each key, and how to add or change an entry.
#
# The definitions are The DHS Program's, and were checked against its code (DHSProgram/DHS-Indicators-Stata, at 807ddaa).
# So are the facts on which surveys code water and toilets in their own way.

# Nutrition. The z-scores are stored times 100, and 9996 to 9999 are flags. They come from the household file, since
# the children's file lacks those whose mother was not interviewed.
stunting:
  <<: &measured {file: PR, whom: children under five, noun: children}
  label: Stunting
  counted: Stunted children
  dhs_id: CN_NUTS_C_HA2
  denominator: {hv103: 1, hc70: -9999..9989}
  numerator: {hc70: -9999..-201}
severe_stunting:
  <<: *measured
  label: Severe stunting
  counted: Severely stunted children
  dhs_id: CN_NUTS_C_HA3
  denominator: {hv103: 1, hc70: -9999..9989}
  numerator: {hc70: -9999..-301}
wasting:
  <<: *measured
  label: Wasting
  counted: Wasted children
  dhs_id: CN_NUTS_C_WH2
  denominator: {hv103: 1, hc72: -9999..9989}
  numerator: {hc72: -9999..-201}
underweight:
  <<: *measured
  label: Underweight
  counted: Underweight children
  dhs_id: CN_NUTS_C_WA2
  denominator: {hv103: 1, hc71: -9999..9989}
  numerator: {hc71: -9999..-201}

# Blood tests. For anaemia in children, DHS's code before phase 8 takes the stored code 999 for a result.
child_anaemia:
  <<: &tested {file: PR, whom: children aged 6–59 months, noun: children}
  label: Anaemia in children
  counted: Anaemic children
  dhs_id: CN_ANMC_C_ANY
  denominator: {hv103: 1, hc1: 6..59, hc57: 1..4}
  numerator: {hc57: 1..3}
  by_phase:
    8: {denominator: {hv103: 1, hc1: 6..59, hc55: 0, hc57: 1..4}, same_definition: true}
women_anaemia:
  file: IR
  label: Anaemia in women
  whom: women aged 15–49
  noun: women
  counted: Anaemic women
  dhs_id: AN_ANEM_W_ANY
  denominator: {v012: 15..49, v042: 1, v455: 0}
  numerator: {v457: 1..3}
malaria_rdt:
  <<: *tested
  label: Malaria by rapid test
  counted: Children with malaria
  dhs_id: ML_PMAL_C_RDT
  denominator: {hv103: 1, hv042: 1, hc1: 6..59, hml35: 0..1}
  numerator: {hml35: 1}
malaria_microscopy:
  <<: *tested
  label: Malaria by microscopy
  counted: Children with malaria
  dhs_id: ML_PMAL_C_MSY
  denominator: {hv103: 1, hv042: 1, hc1: 6..59, hml32: [0, 1, 6]}  # 6 is undetermined; 7, a lost sample, is left out
  numerator: {hml32: 1}

# Insecticide-treated nets
itn_use:
  file: PR
  label: Use of treated nets
  whom: people of all ages
  counted: People who did not sleep under a treated net
  better: higher
  dhs_id: ML_NETU_P_ITN
  denominator: {hv103: 1}
  numerator: {hml12: 1..2}
itn_use_children:
  <<: *measured
  label: Children's use of treated nets
  counted: Children who did not sleep under a treated net
  better: higher
  dhs_id: ML_NETC_C_ITN
  denominator: {hv103: 1, hml16: 0..4}
  numerator: {hml12: 1..2}
itn_owned:
  file: HR
  label: Ownership of a treated net
  whom: households
  noun: households
  counted: Households with no treated net
  better: higher
  dhs_id: ML_NETP_H_ITN
  numerator: {any: {hml10_1: 1, "hml10_*": 1}}  # a column for each net
  blank_is_no: true

# Vaccination. 1 to 3 are a date on the card, the mother's word, and a mark on the card.
dpt1:
  <<: &one_year_olds {file: KR, whom: children aged 12–23 months, noun: children, denominator: {b5: 1, age_months: 12..23}}
  label: DPT1 coverage
  counted: Children not vaccinated with DPT
  better: higher
  dhs_id: CH_VACC_C_DP1
  numerator: {any: &dpt {h3: 1..3, h5: 1..3, h7: 1..3}}
zero_dose:
  <<: *one_year_olds
  label: No dose of DPT
  counted: Children not vaccinated with DPT
  numerator: {none: *dpt}
dpt3:
  <<: *one_year_olds
  label: DPT3 coverage
  counted: Children not vaccinated with three doses of DPT
  better: higher
  dhs_id: CH_VACC_C_DP3
  numerator: {all: *dpt}  # doses are counted, so the third alone is not enough
measles:
  <<: *one_year_olds
  label: Measles vaccination
  counted: Children not vaccinated against measles
  better: higher
  dhs_id: CH_VACC_C_MSL
  numerator: {h9: 1..3}
  by_phase:
    8: {numerator: &measles {any: {h9: 1..3, "h9[a]": 1..3}}, same_definition: true}
basic_vaccines:
  <<: *one_year_olds
  label: All basic vaccinations
  counted: Children not fully vaccinated
  better: higher
  dhs_id: CH_VACC_C_BAS
  numerator: {<<: &before_measles {h2: 1..3, h3: 1..3, h4: 1..3, h5: 1..3, h6: 1..3, h7: 1..3, h8: 1..3}, h9: 1..3}
  by_phase:
    8: {numerator: {<<: [*before_measles, *measles]}, same_definition: true}
no_vaccines:
  <<: *one_year_olds
  label: No vaccination
  counted: Children never vaccinated
  dhs_id: CH_VACC_C_NON
  numerator: {none: {<<: *before_measles, h0: 1..3, h9: 1..3}}
  by_phase:
    8: {numerator: {none: {<<: *before_measles, h0: 1..3, h9: 1..3, "h9[a]": 1..3}}, same_definition: true}

# Child health
diarrhoea:
  file: KR
  label: Diarrhoea in the last two weeks
  whom: children under five
  noun: children
  counted: Children with diarrhoea
  dhs_id: CH_DIAR_C_DIA
  denominator: {b5: 1, age_months: 0..59}
  numerator: {h11: 1..2}
exclusive_breastfeeding:
  file: KR
  label: Exclusive breastfeeding
  whom: children under six months
  noun: children
  counted: Children not exclusively breastfed
  better: higher
  dhs_id: CN_BRFS_C_EXB
  denominator: {age_months: 0..5, youngest_at_home: 1}
  numerator:  # the lists of drinks and foods differ between surveys
    m4: 95
    none: {v409: 1..7, "v409?": 1..7, "v41[0-3]": 1..7, "v41[0-4]?": 1..7, "m39[a]": 1}
  by_phase:
    8:  # "don't know" (8) now counts against a child
      numerator:
        m4: 95
        none: {v409: 1..8, "v41[013]": 1..8, "v41[0134]?": 1..8, "v412[c]": 1..8}

# Care at birth. From phase 8, DHS looks back two years, not five.
anc4:
  file: KR
  label: Four or more antenatal visits
  whom: mothers' latest births in five years
  noun: births
  counted: Births after fewer than four antenatal visits
  better: higher
  dhs_id: RH_ANCN_W_N4P
  denominator: {midx: 1, age_months: 0..59}
  numerator: {m14: 4..90}
  by_phase:
    8: {whom: mothers' latest births in two years, denominator: {bidx: 1, age_months: 0..23}}
skilled_birth:
  <<: &births {file: KR, whom: births in the last five years, noun: births, denominator: {age_months: 0..59}}
  label: Skilled attendance at birth
  counted: Births with no skilled attendant
  better: higher
  dhs_id: RH_DELA_C_SKP
  numerator: {any: {m3a: 1, m3b: 1, "m3[c]": 1}}  # m3c to m3f are each country's own cadres
  show_labels: ["m3[a-h]"]
  by_phase:
    8: &recent {whom: births in the last two years, denominator: {age_months: 0..23}}
facility_delivery:
  <<: *births
  label: Delivery in a health facility
  counted: Births outside a health facility
  better: higher
  dhs_id: RH_DELP_C_DHF
  numerator: {m15: 20..39}
  show_labels: [m15]
  by_phase:
    8: {<<: *recent, numerator: {m15: 20..49}}  # 40 to 49 are now NGOs' facilities

# Family planning
modern_contraception:
  <<: &married {file: IR, whom: married women aged 15–49, noun: women, denominator: {v012: 15..49, v502: 1}}
  label: Use of modern contraception
  counted: Married women not using a modern method
  better: higher
  dhs_id: FP_CUSM_W_MOD
  numerator: {v313: 3}
unmet_need:
  <<: *married
  label: Unmet need for family planning
  counted: Married women with an unmet need
  dhs_id: FP_NADM_W_UNT
  numerator: {v626a: 1..2}
demand_satisfied:
  <<: *married
  label: Demand met by modern contraception
  whom: married women who need family planning
  counted: Married women whose demand is not met
  better: higher
  dhs_id: FP_NADM_W_PDM
  denominator: {v012: 15..49, v502: 1, v626a: 1..4}
  numerator: {v313: 3}
teenage_childbearing:
  file: IR
  label: Teenage childbearing
  whom: women aged 15–19
  noun: women
  counted: Teenagers who have begun childbearing
  dhs_id: FE_TNPG_W_CBR
  denominator: {v013: 1}
  numerator: {any: {v201: 1..99, v213: 1}}

# Households' usual residents
birth_registration:
  <<: *measured
  label: Birth registration
  counted: Children not registered
  better: higher
  dhs_id: CP_BREG_C_REG
  denominator: {hv102: 1, hv105: 0..4}
  numerator: {hv140: 1..2}
improved_water:
  <<: &residents {file: PR, whom: people of all ages, denominator: {hv102: 1}}
  label: Use of improved drinking water
  counted: People without improved drinking water
  better: higher
  dhs_id: WS_SRCE_P_IMP
  numerator: {hv201: [11..15, 21, 31, 41, 51, 61..73]}
  show_labels: [hv201]
  by_survey:
    AO7 2015..2016: {numerator: {hv201: [11..15, 21, 31, 33, 41, 51, 61..73]}}
    CM7 2018..2019: {numerator: {hv201: [11..15, 21, 31, 41, 51, 61..73, 92]}}
    IA7: {numerator: {hv201: [11..15, 21, 31, 41, 51, 61..73, 92]}}
    LB7 2019..2020: {numerator: {hv201: [11..15, 21, 31, 41, 51, 61..73, 92]}}
    MV7: {numerator: {hv201: [11..15, 21, 31, 41, 51, 52, 61..73]}}
    NG7: {numerator: {hv201: [11..15, 21, 31, 41, 51, 61..73, 92]}}
  unusual_codes: [AM4, BD3, BD4, BF2, BF3, BF4, BJ3, BJ4, BJ5, BO3, BO4, BR2, BR3, CD5, CF3, CG5, CI3, CI5, CM2, CM3,
                  CM4, CO2, CO3, CO4, DR2, DR3, DR4, EG2, EG3, EG4, ET4, GA3, GA6, GH2, GH3, GH4, GN3, GN4, GU3, GU6,
                  GY4, HN5, HN6, HT3, HT4, HT5, HT6, IA2, IA3, ID2, ID3, ID4, ID5, ID6, JO3, JO4, KE2, KE3, KE4, KH4,
                  KH5, KH6, KK3, KM3, KY3, LS4, MA2, MA4, MB4, MD2, MD3, MD4, ML3, ML4, MV5, MW2, MW4, MZ3, MZ4, MZ6,
                  NC3, NC4, NG3, NG4, NI2, NI3, NI5, NM2, NM4, NP3, NP4, NP5, NP6, PE2, PE3, PE4, PE5, PE6, PH2, PH4,
                  PK2, PK5, PK6, RW2, RW4, RW5, SN2, SN4, SN5, TD3, TD4, TG3, TR2, TR3, TR4, TZ2, TZ3, TZ4, TZ5, UG3,
                  UG4, UG5, UG6, UZ3, VN5, VNT, YE2, YE6, ZA3, ZM2, ZM3, ZM4, ZW3, ZW4]
improved_sanitation:
  <<: *residents
  label: Use of improved sanitation
  counted: People without improved sanitation
  better: higher
  dhs_id: WS_TLET_P_IMP
  numerator: {hv205: [11..13, 15, 21, 22, 41, 51]}
  show_labels: [hv205]
  by_survey:
    AF7: {numerator: {hv205: [11..13, 15, 21, 22, 41, 44, 51]}}
    AO7: {numerator: {hv205: [11, 12, 14, 15, 17, 18, 21, 22, 24, 25, 27, 28, 41, 51]}}
    CO7 2015..2016: {numerator: {hv205: [11, 12, 15, 41, 51]}}
    GH7 2019: {numerator: {hv205: [11..13, 15, 16, 21, 22, 41, 51]}}
    ID7 2017: {numerator: {hv205: [11..13, 15, 17, 21, 22, 41, 51]}}
    NP8: {numerator: {hv205: [11..13, 15, 21, 22, 41, 45, 51]}}
    PH7: {numerator: {hv205: [11..13, 15, 21, 22, 41, 51, 71]}}
    TZ7: {numerator: {hv205: [11..13, 15, 21, 22, 24, 41, 51]}}
    ZA7 2016: {numerator: {hv205: [11..13, 15, 21..23, 41, 44, 51]}}
  unusual_codes: [AM4, AM6, BD3, BD4, BF2, BF3, BF4, BJ3, BJ4, BJ5, BO3, BO4, BR2, BR3, BU6, CD5, CF3, CG5, CI3, CI5,
                  CM2, CM3, CM4, CO2, CO3, CO4, CO5, DR2, DR3, DR4, DR5, EG2, EG3, EG4, EG6, ET4, GA3, GH2, GH3, GH4,
                  GN3, GN4, GU3, GU6, HT3, HT4, HT5, HT6, IA2, IA3, ID4, ID5, ID6, JO3, JO4, JO5, KE2, KE3, KE4, KH4,
                  KK3, KM3, KY3, LS4, MA2, MA4, MB4, MD2, MD3, MD4, MD6, ML3, ML4, ML5, MW2, MW4, MZ3, MZ4, MZ6, NC3,
                  NC4, NG3, NG4, NI2, NI3, NI5, NM2, NM4, NP3, NP4, PE2, PE3, PE4, PH2, PH3, PH4, PK2, PK5, RW2, RW4,
                  RW5, SN2, SN4, SN6, SZ5, TD3, TD4, TD6, TG3, TR2, TR3, TR4, TZ2, TZ3, TZ4, TZ5, TZ6, UG3, UG4, UG5,
                  UG6, UZ3, VN5, VNT, YE2, ZA3, ZM2, ZM3, ZM4, ZW3, ZW4, ZW5]
open_defecation:
  <<: *residents
  label: Open defecation
  counted: People with no toilet
  dhs_id: WS_TLET_P_NFC
  numerator: {hv205: 31}
  show_labels: [hv205]
  by_survey:
    CO7 2015..2016: {numerator: {hv205: [22, 31]}}
  unusual_codes: [CM2, CO4, CO5, GN3, HN5, HN6, ID4, ID5, ID6, MB4, MZ4, NC3, NC4, NP3, PE3, PE4, PE5, PE6, PH3, PH4,
                  SL5, YE2]
