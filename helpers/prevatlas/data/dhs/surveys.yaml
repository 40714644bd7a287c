# What differs between DHS surveys. A survey's `data` can override each of `strata`, `keys` and `hiv_result`.
# A survey is named by its v000, which is not always the code in its file names.

usual:
  strata: [v022]
  hiv_result: hiv03
  # Each key's names in the women's, household and HIV files; the first that a file has is used.
  keys:
    cluster: [v001, hv001, hivclust]
    household: [v002, hv002, hivnumb, hivnumber]  # hivnumber: Vietnam 2005
    line: [v003, hvidx, hivline]

# Tried in turn if the files lack a survey's own strata.
other_strata: [[v022], [v023], [v024, v025]]

# Used only where the usual keys repeat, as in Côte d'Ivoire 2005 and Senegal 2005 (mrc-ide/naomi.utils).
spare_keys:
  structure: [sstruct, shstruct, sconces, shconces, hivstruct]

# For files with no v000.
file_names: {LS61: LS5, ET51: ET4}

# Later entries win. The strata are those of The DHS Program's Survey_strata.do (DHSProgram/DHS-Analysis-Code),
# which covers no AIDS or malaria indicator survey.
exceptions:
  - strata: [v023]
    surveys: [AL5, AM4, AZ5, BD5, BF3, BJ4, CI3, CM4, EG2, ET4, GA3, GH3, GN3, ID2, ID3, KE2, KE3, KK3, KM6, KY3,
              LB6, MB4, MD3, MD4, ML3, MW2, MZ3, NG3, NG4, NM4, PE5, SN2, TR3, TR4, TR6, TZ2, UG3, UZ3, ZM3, ZW3, ZW4]
  - strata: [v024, v025]
    surveys: [BD4, BJ3, BJ6, CD5, CF3, CG5, CO2, CO3, DR3, DR4, DR5, EG3, EG4, GH2, GY4, HT4, HT5, IA2, IA3, ID4,
              ID5, JO2, JO3, KM3, LS4, LS5, MA2, MD2, NG2, NI2, NI3, NM2, NM5, PE4, PH5, PK2, PY2, RW2, SN4, ST5,
              SZ5, TD4, TG3, TR5, TZ3, UA5, UG4, UG5, UG6, VNT, YE2, ZA3, ZM2, ZM4, ZW5]
  - strata: [v023, v025]
    surveys: [BD3, BF4, BO4, BR2, BR3, DR2, GH4, GN4, GU3, HN5, JO5, KE4, MA4, ML4, ML5, MW4, MZ4, NC3, NC4, NI5,
              NP4, NP5, NP6, PE2, PE3, PH2, PH3, PH4, PK5, PK6, RW4, RW6, TR2]
  - {strata: [v023], surveys: [BD3], years: [1999, 2000]}
  - {strata: [v023, v025], surveys: [BO3], years: [93, 94]}
  - {strata: [v023, v025], surveys: [CO4], years: [2000]}
  - {strata: [v024, v025], surveys: [CO4], years: [2004, 2005]}
  - {strata: [v024, v025], surveys: [KH5], years: [2005, 2006]}
  - {strata: [v024, v025], surveys: [SN2], years: [92, 93]}
  - {strata: [scty, v024, v025], surveys: [LB5], years: [2006, 2007]}
  - {strata: [sstratum], surveys: [KH4]}
  - {strata: [sstrate], surveys: [CM2, CM3]}
  - {strata: [sdepart, v025], surveys: [HT3]}
  - {strata: [secozone, v024], surveys: [NP3]}
  - {strata: [v101, v102], surveys: [BF2]}
  # Zambia 2013–14 retested its positives. mrc-ide/naomi.utils uses the confirmed result; DHS's own code uses hiv03.
  - {hiv_result: shiv51, surveys: [ZM6]}
