# How raw DHS variables become readable ones. prevatlas reads its own copy of this file, so editing the
# copy in a working folder has no effect.
# To change or add one, put it under `recodes` in a survey's `data`, in the same form.
#
#   source     the raw variable, by its name in the women's file; the men's "m" prefix is implied.
#              Of several, the first that was asked is used; with `any: true`, the largest result.
#   values     result: codes. 15..19 is a range. Other codes become missing.
#              Numbers give a numeric variable; words give categories, the first being the reference.
#   otherwise  the result of all other codes. Blanks take it too if they are at most 5% of a file, as
#              unanswered; more than that were not asked, and stay missing.
#   blank      the result of every blank, however many
#   missing    codes to blank when there are no `values`
#   labels     true: use the file's own value labels, for codes that differ between countries
#   zero_when  {variable: code}: 0 where a filter question skipped this one
#   skipped    {level: {variable: code}}: a level for the blanks that a filter question skipped. A yes-or-no
#              variable stays blank for them, and has the level only as a covariate or in an index.
#              Neither applies to a sex and age group in which over a fifth of the others are blank too.
#   household  the household file's variable (or a whole recode), for people with no interview
#   label      the name that reports show
#   names      {number: words}: how sentences name the values of a numeric variable

# Design. Strata differ between surveys, and have the setting `strata`.
psu: {source: [v021, v001], household: {source: [hv021, hv001]}}
in_test_subsample: {source: hv027, values: {1: 1}, otherwise: 0}

hiv:
  source: hiv03
  label: HIV
  values: {1: [1, 3], 0: [0, 2, 4..7, 9]}
  values_since_phase_7: {1: 1..3, 0: [0, 4..7, 9]}
test_response:
  source: [ha63, hb63]
  label: Response to the blood test
  values: {blood taken: 1, absent: 2, refused: 3, other: 4..6}

# Background
age: {source: v012, missing: [98, 99], household: hv105}
age_group:
  source: v012
  household: hv105
  values: {15–19: 15..19, 20–24: 20..24, 25–29: 25..29, 30–34: 30..34, 35–39: 35..39, 40–44: 40..44,
           45–49: 45..49, 50 and over: 50..95}
region: {source: v024, labels: true, household: hv024}
residence: {source: v025, values: {urban: 1, rural: 2}, household: hv025}
wealth: {source: v190, label: Wealth fifth, household: hv270,
         names: {1: poorest, 2: poorer, 3: middle, 4: richer, 5: richest}}
wealth_quintile:
  source: v190
  label: Wealth
  household: hv270
  values: {poorest: 1, poorer: 2, middle: 3, richer: 4, richest: 5}
wealth_group: {source: v190, label: Wealth, values: {poor: 1..2, rich: 3..5}, household: hv270}
education: {source: v106, label: Education level, missing: [8, 9], household: hv106,
            names: {0: none, 1: primary, 2: secondary, 3: higher}}
education_level:
  source: v106
  label: Education
  household: hv106
  values: {none: 0, primary: 1, secondary or higher: 2..3}
household_head: {source: v151, label: Household head, values: {male: 1, female: 2}, household: hv219}
religion: {source: v130, labels: true, missing: [99]}
ethnicity: {source: v131, labels: true, missing: [998, 999]}
marital_status:
  source: v501
  values: {married: 1..2, divorced: 4..5, widowed: 3, never married: 0}
working: {source: v714, values: {1: 1, 0: 0}}
occupation:
  source: v717
  values: {not working: 0, professional: 1, sales: 3, agriculture: 4..5, skilled manual: 8, other: [2, 6, 7, 9..96]}

# Services
tested: {source: v781, label: Ever tested for HIV, values: {1: 1}, otherwise: 0, zero_when: &unaware {v751: 0}}
facility_visit: {source: v394, label: Visited a health facility, values: {1: 1, 0: 0}}

# Media
newspaper: {source: v157, label: Reads a newspaper, missing: [8, 9]}
radio: {source: v158, label: Listens to the radio, missing: [8, 9]}
television: {source: v159, label: Watches television, missing: [8, 9]}
internet: {source: v171b, label: Uses the internet, missing: [8, 9]}

# Knowledge: 1 is the right answer. Someone who has never heard of AIDS scores 0.
knows_condoms: {source: v754cp, label: Knows that condoms protect, values: &yes {1: 1, 0: [0, 8]}, zero_when: *unaware}
knows_one_partner: {source: v754dp, label: Knows that having one partner protects, values: *yes, zero_when: *unaware}
knows_healthy_looking: {source: v756, label: Knows that one can look healthy with HIV, values: *yes, zero_when: *unaware}
rejects_mosquitoes: {source: v754jp, label: Knows that mosquitoes do not spread it, values: &no {1: 0, 0: [1, 8]}, zero_when: *unaware}
rejects_food: {source: v754wp, label: Knows that sharing food does not spread it, values: *no, zero_when: *unaware}
knows_pregnancy: {source: v774a, label: Knows of transmission in pregnancy, values: *yes, zero_when: *unaware}
knows_delivery: {source: v774b, label: Knows of transmission at delivery, values: *yes, zero_when: *unaware}
knows_breastfeeding: {source: v774c, label: Knows of transmission by breastfeeding, values: *yes, zero_when: *unaware}
knows_someone: {source: v775, label: Knows someone with AIDS, values: *yes, zero_when: *unaware}

# Stigma: 1 is any answer but the accepting one. From DHS-7, only the last two are asked.
would_not_care: {source: v778, label: Would not care for a relative with AIDS, values: &rejecting {1: [0, 8], 0: 1},
                 skipped: &never_heard {unaware of AIDS: *unaware}}
would_not_allow_teacher: {source: v779, label: Would not let a teacher with HIV teach, values: *rejecting, skipped: *never_heard}
would_not_buy: {source: v825, label: Would not buy from a vendor with HIV, values: *rejecting, skipped: *never_heard}
would_not_share_school: {source: v857a, label: Would not let children with HIV attend school with others, values: *rejecting,
                         skipped: *never_heard}

# Behaviour. Alcohol and blood transfusion have no standard variable: add them for your survey.
sti: {source: [v763a, v763b, v763c], any: true, label: "STI, sore or discharge", values: {1: 1, 0: [0, 8]},
      skipped: {never had sex: &never {v531: 0, v525: 0}}}
partners: {source: v766b, label: Partners in 12 months, values: {one: 1, two or more: 2..95, none: 0}, skipped: {none: *never}}
lifetime_partners: {source: v836, values: {one: 1, two: 2, three or more: 3..95}, skipped: {none: *never}}
risky_sex: {source: v766a, label: Non-marital partner in 12 months, values: {1: 1..95, 0: 0}}
condom: {source: v761, label: Condom at last sex, values: {1: 1, 0: 0}, skipped: {no partner in 12 months: {v766b: 0}}}
first_sex: {source: v531, label: Age at first sex, values: {under 15: 1..14, 15–19: 15..19, 20 and over: 20..64, never: 0}}
