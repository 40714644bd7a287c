# Times stepAIC on a table of people: Rscript tests/reference/selection.R FILE
# Its columns are the outcome y, the weight w, and the candidates.
suppressMessages({library(MASS); library(jsonlite)})
d <- read.csv(commandArgs(TRUE)[1], stringsAsFactors = TRUE)
full <- as.formula(paste0("y ~ (", paste(setdiff(names(d), c("y", "w")), collapse = " + "), ")^2"))
# R's binomial AIC rounds the weights, so it is replaced by deviance + 2 df.
family <- binomial()
family$aic <- function(y, n, mu, wt, dev) dev
seconds <- system.time(suppressWarnings(
  path <- stepAIC(glm(full, family, d, weights = w), direction = "backward", trace = 0)$anova
))[["elapsed"]]
cat(toJSON(list(seconds = seconds, dropped = I(sub("- ", "", path$Step[-1])), aic = path$AIC), auto_unbox = TRUE, digits = 8))
