# Design-based estimates from R's survey package on DHS's model files, which have a lonely PSU.
suppressMessages({library(survey); library(jsonlite)})
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
read <- function(name) foreign::read.dta(file.path(Sys.getenv("PREVATLAS_TEST_DATA"), "data/dhs_model", name), convert.factors = FALSE)
men <- merge(read("ZZMR61FL.DTA"), read("ZZAR61FL.DTA"), by.x = c("mv001", "mv002", "mv003"),
             by.y = c("hivclust", "hivnumb", "hivline"), all.x = TRUE)
options(survey.lonely.psu = "adjust")
design <- function(weights) svydesign(~mv021, strata = ~mv022, weights = weights, data = men)
hiv <- subset(design(ifelse(is.na(men$hiv05), 0, men$hiv05)), !is.na(hiv03))
tested <- design(men$mv005)
by <- function(outcome, groups, d) {
  result <- svyby(outcome, groups, d, svymean)
  group <- interaction(model.frame(groups, d$variables))
  effects <- sapply(levels(group), function(g) deff(svymean(outcome, d[group == g, ], deff = "replace")))
  list(estimate = unname(coef(result)), std_error = unname(SE(result)), design_effect = unname(effects))
}
all <- svyciprop(~mv781, tested, method = "xlogit")
write_json(list(
  hiv_by_region = by(~hiv03, ~mv024, hiv),
  tested_by_residence_and_wealth = by(~mv781, ~ mv190 + mv025, tested),
  young_tested_by_region = by(~mv781, ~mv024, subset(tested, mv012 <= 24)),
  tested = list(estimate = as.vector(all), lower = confint(all)[1], upper = confint(all)[2]),
  rao_scott = unname(svychisq(~ mv781 + mv151, tested)$p.value),
  rao_scott_hiv = unname(svychisq(~ hiv03 + mv190, hiv)$p.value)
), file.path(here, "direct.json"), digits = I(13), auto_unbox = TRUE)
