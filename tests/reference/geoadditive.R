# Mixed models and stepwise selection in R, on the Gambia data with weights 1, 2, 3, 1, 2, 3, ...
#   Rscript tests/reference/geoadditive.R              writes geoadditive.json
#   Rscript tests/reference/geoadditive.R bench FILE   times glmmPQL and bam on a table of people
suppressMessages({library(MASS); library(nlme); library(mgcv); library(survey); library(jsonlite)})
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))

# Equation 4: the exponential kernel's basis, with every location a knot.
with_basis <- function(d, tau) {
  key <- paste(d$x, d$y)
  e <- eigen(exp(-as.matrix(dist(d[!duplicated(key), c("x", "y")])) / tau), symmetric = TRUE)
  d$Z <- (e$vectors %*% (sqrt(e$values) * t(e$vectors)))[match(key, unique(key)), ]
  d$all <- factor(1)
  d$village <- factor(key)
  d
}
pql <- function(formula, d, family = binomial) {
  glmmPQL(formula, list(all = pdIdent(~ Z - 1)), family, d, weights = w, verbose = FALSE,
          control = lmeControl(sigma = 1), niter = 30)
}
penalty <- function(d) list(Z = list(diag(ncol(d$Z))))

if (identical(commandArgs(TRUE)[1], "bench")) {
  d <- with_basis(read.csv(commandArgs(TRUE)[2]), 20)
  d$w <- 1
  slow <- system.time(a <- pql(out ~ wealth + sex + x + y, d))[["elapsed"]]
  fast <- median(replicate(3, system.time(bam(out ~ wealth + sex + x + y + Z, binomial, d, paraPen = penalty(d)))[["elapsed"]]))
  cat(toJSON(list(glmmPQL = slow, bam = fast, wealth = fixef(a)[["wealth"]]), auto_unbox = TRUE, digits = 8))
  quit()
}

d <- read.csv(file.path(Sys.getenv("PREVATLAS_TEST_DATA"), "data/gambia/gambia.csv"))
d <- with_basis(transform(d, x = x / 1000, y = y / 1000, w = 1 + (seq_along(x) - 1) %% 3), 10)
d$w <- d$w / mean(d$w)
d$band <- cut(d$age, c(0, 700, 1300, Inf), labels = c("a", "b", "c"))
from_lme <- function(m) list(estimate = unname(fixef(m)), se = unname(sqrt(diag(m$varFix))), sd = as.numeric(VarCorr(m)[1, 2]))
from_gam <- function(m, k) {
  list(estimate = unname(coef(m)[1:k]), se = unname(sqrt(diag(m$Vp))[1:k]), sd = unname(m$sp^-0.5), df = sum(m$edf))
}
laplace <- function(formula, family = binomial, method = "ML") {
  gam(formula, family, d, paraPen = penalty(d), method = method, control = gam.control(epsilon = 1e-10, newton = list(conv.tol = 1e-9)))
}
smooth <- gam(pos ~ s(age, bs = "cr", k = 15) + x + y + Z, binomial, d, paraPen = penalty(d), method = "REML")
ages <- d[rep(1, 80), ]
ages$age <- seq(min(d$age), max(d$age), length.out = 80)
step <- stepAIC(glm(pos ~ (band + netuse + treated + green + phc)^2, binomial, d), direction = "backward", trace = 0)
design <- svyglm(pos ~ band * netuse + green, svydesign(~village, weights = ~w, data = d), family = quasibinomial,
                 control = glm.control(epsilon = 1e-13))
contrast <- svycontrast(design, c(netuse = 1, "bandc:netuse" = 1))
write_json(list(
  weighted = from_lme(suppressWarnings(pql(pos ~ age + netuse + x + y, d))),
  poisson = from_lme(pql(round(age / 400) ~ netuse + x + y + offset(log(green)), transform(d, w = 1), poisson)),
  laplace = from_gam(laplace(pos ~ age + netuse + x + y + Z), 5),
  laplace_cluster_reml = from_gam(laplace(pos ~ age + netuse + x + y + Z + s(village, bs = "re"), method = "REML"), 5),
  smooth = as.vector(predict(smooth, ages, type = "terms", terms = "s(age)")),
  step = list(dropped = sub("- ", "", step$anova$Step[-1]), aic = step$anova$AIC),
  svyglm = list(estimate = unname(coef(design)), se = unname(SE(design)), contrast = c(coef(contrast)[[1]], SE(contrast)))
), file.path(here, "geoadditive.json"), digits = I(10), auto_unbox = TRUE)
