# The area model in JAGS, on Malawi's 26 districts, with Chitipa cut off as an island.
#   Rscript tests/reference/area_model.R          writes area_model.json
#   Rscript tests/reference/area_model.R bench    prints seconds and the hyperparameters' draws as JSON
suppressMessages({library(rjags); library(jsonlite)})
load.module("glm", quiet = TRUE)
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
sample <- function(name) read.csv(file.path(here, "../../helpers/prevatlas/data/samples", name))
real <- sample("malawi_2010.csv")
pairs <- read.csv(file.path(Sys.getenv("PREVATLAS_TEST_DATA"), "reference/malawi_26_neighbours.csv"))
pairs <- pairs[pairs$a != "Chitipa" & pairs$b != "Chitipa", ]
n <- nrow(real)
A <- matrix(0, n, n)
A[cbind(match(pairs$a, real$district), match(pairs$b, real$district))] <- 1
A <- A + t(A)
island <- rowSums(A) == 0
G <- MASS::ginv(diag(rowSums(A)) - A)
G <- G / exp(mean(log(diag(G)[!island]))) + diag(1 * island)
e <- eigen(G, symmetric = TRUE)
variances <- e$values[-n]

# The prior of the spatial share, as the mass of 100 bins: exponential in the distance, with 2/3 below one half.
edges <- seq(0, 1, 0.01)
distance <- sapply(edges, function(phi) sqrt(sum(phi * (variances - 1) - log(1 - phi + phi * variances))))
below <- function(rate) (1 - exp(-rate * distance)) / (1 - exp(-rate * max(distance)))
mass <- diff(below(uniroot(function(rate) below(rate)[51] - 2 / 3, c(-9, 10))$root))

model <- "model {
  for (j in 1:2) {
    sd[j] ~ dexp(-log(0.01) / limit); bin[j] ~ dcat(mass); share[j] <- (bin[j] - 0.5) / 100
    for (k in 1:(n - 1)) { z[k, j] ~ dnorm(0, 1) }
  }
  u <- root %*% z
  beta ~ dnorm(0, 1e-5)
  for (t in 1:surveys) { alpha[t] ~ dnorm(0, 1e-6) }
  for (i in 1:n) {
    v[i] ~ dnorm(0, 1)
    apart[i] ~ dbern(chance); further[i] ~ dnorm(0, 1)
    for (t in 1:surveys) {
      steps[i, t] ~ dnorm(0, 1)
      walk[i, t] <- inprod(steps[i, 1:t], sqrt(gaps[1:t]))
      jumps[i, t] ~ dbern(chance / max(surveys - 1, 1)); height[i, t] ~ dnorm(0, 1 / 0.7^2)
      jumped[i, t] <- inprod(jumps[i, 1:t] * height[i, 1:t], sqrt(gaps[1:t]))
      change[i, t] <- sqrt(share[2]) * u[i, 2] * time[t] + sqrt(1 - share[2]) * (walk[i, t] - mean(walk[i, ]))
      mu[i, t] <- alpha[t] + beta * x[i] + sd[1] * (sqrt(share[1]) * u[i, 1] + sqrt(1 - share[1]) * v[i]) +
        sd[2] * change[i, t] + apart[i] * further[i] + jumped[i, t] - mean(jumped[i, ])
      prevalence[i, t] <- ilogit(mu[i, t])
      LIKELIHOOD
    }
  }
  for (i in 1:n) { difference[i] <- prevalence[i, surveys] - prevalence[i, 1] }
}"
normal <- "y[i, t] ~ dnorm(mu[i, t], 1 / V[i, t])"

run <- function(likelihood, data, years = 0, x = rep(0, n), iterations = 40000, limit = 1, chance = 0) {
  data <- c(data, list(n = n, surveys = length(years), gaps = c(0, diff(years)) / 5, time = (years - mean(years)) / 5,
                       x = x, limit = limit, chance = chance, mass = mass,
                       root = e$vectors[, -n] %*% diag(sqrt(variances))))
  inits <- lapply(1:3, function(k) list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = k))
  fit <- jags.model(textConnection(sub("LIKELIHOOD", likelihood, model)), data, inits, n.chains = 3, quiet = TRUE)
  update(fit, 1000, progress.bar = "none")
  watched <- c("sd", "share", "beta", "prevalence", "difference")
  as.matrix(coda.samples(fit, watched, iterations, progress.bar = "none"))
}
summarise <- function(draws) {
  lapply(c(sd = "sd", share = "share", beta = "beta", prevalence = "prev", change = "diff"), function(start) {
    part <- draws[, startsWith(colnames(draws), start), drop = FALSE]
    list(mean = I(unname(colMeans(part))), sd = I(unname(apply(part, 2, sd))))
  })
}
p <- real$survey / 100
one <- list(y = cbind(qlogis(p)), V = cbind(1 / (300 * p * (1 - p))))

if (identical(commandArgs(TRUE)[1], "bench")) {
  seconds <- system.time(draws <- run(normal, one, iterations = 3000, limit = 3, chance = 0.2))[["elapsed"]]
  cat(toJSON(list(seconds = seconds, sd = draws[, "sd[1]"], spatial_share = draws[, "share[1]"]), auto_unbox = TRUE))
} else {
  one$y[c(3, 10), 1] <- NA
  long <- sample("simulated_districts.csv")
  wide <- function(values) tapply(values, list(long$district, long$year), sum)[real$district, ] / 100
  P <- wide(long$survey)
  Y <- qlogis(P)
  Y[2, 1] <- Y[7, 3] <- NA
  sparse <- c(0, 0, 1, 0, 0, 0, 2, 0, 0, 7, 0, 1, 0, 0, 0, 3, 0, 0, 1, 0, 0, 0, 0, 2, 0, 0)
  errors <- (wide(long$survey_se) / (P * (1 - P)))^2
  jump <- Y
  jump[5, 3] <- jump[5, 3] + 1
  results <- list(
    neighbours = pairs,
    covariate = summarise(run(normal, one, x = real$anc, iterations = 20000)),
    binomial = summarise(run("y[i, t] ~ dbin(prevalence[i, t], 40)", list(y = cbind(floor(pmax(p - 0.03, 0) * 50))),
                             iterations = 20000)),
    trend = summarise(run(normal, list(y = Y, V = errors), c(2004, 2010, 2015), iterations = 12000)),
    sparse = summarise(run("y[i, t] ~ dbin(prevalence[i, t], 150)", list(y = cbind(sparse)), iterations = 30000,
                           limit = 3, chance = 0.2)),
    jump = summarise(run(normal, list(y = jump, V = errors), c(2004, 2010, 2015), iterations = 15000, limit = 3,
                         chance = 0.2)),
    sparse_cases = sparse
  )
  write_json(results, file.path(here, "area_model.json"), digits = I(5))
}
