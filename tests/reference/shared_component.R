# The shared-component model in JAGS. An ICAR field is built from the eigenvectors of the graph
# Laplacian, which gives its sum-to-zero constraint exactly.
#   Rscript tests/reference/shared_component.R          writes shared_component.json
#   Rscript tests/reference/shared_component.R bench    prints seconds and the smallest ESS as JSON
suppressMessages({library(rjags); library(jsonlite)})
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
table <- read.csv(file.path(here, "../../helpers/prevatlas/data/samples/malawi_2010.csv"))
shared <- Sys.getenv("PREVATLAS_TEST_DATA")
pairs <- read.csv(file.path(shared, "reference/malawi_26_neighbours.csv"))
n <- nrow(table)
A <- matrix(0, n, n)
A[cbind(match(pairs$a, table$district), match(pairs$b, table$district))] <- 1
A <- A + t(A)
e <- eigen(diag(rowSums(A)) - A, symmetric = TRUE)

fields <- "
  for (k in 1:(n - 1)) { a[k] ~ dnorm(0, tau.u * lambda[k]); b[k] ~ dnorm(0, tau.w * lambda[k]) }
  u <- E %*% a
  w <- E %*% b
  for (j in 1:2) { beta[1, j] ~ dnorm(0, 1e-8); for (k in 2:p) { beta[k, j] ~ dnorm(0, 1e-5) } }
  for (i in 1:n) { for (j in 1:2) { fixed[i, j] <- inprod(X[i, 1:p], beta[1:p, j]) } }
  logkappa ~ dnorm(0, 5.9)
  kappa <- exp(logkappa)
  for (i in 1:n) {
    mu[i, 1] ~ dnorm(fixed[i, 1] + load[1] * u[i], tau.v[1])
    mu[i, 2] ~ dnorm(fixed[i, 2] + load[2] * u[i] + w[i], tau.v[2])
  }
  load[1] <- kappa"
published <- "
  tau.u ~ dgamma(0.5, 0.0005); tau.w ~ dgamma(0.5, 0.0005); tau.v[1] ~ dgamma(0.5, 0.0005)
  for (j in 1:2) {
    tau[j] ~ dgamma(0.5, 0.0005)
    for (i in 1:n) { y[i, j] ~ dnorm(mu[i, j], tau[j]); prevalence[i, j] <- exp(mu[i, j]) }
  }"
joint <- paste(fields, published, "load[2] <- 1 / kappa; tau.v[2] <- tau.v[1]", sep = "\n")
separate <- paste(sub("load[1] <- kappa", "load[1] <- 1", fields, fixed = TRUE), published,
                  "load[2] <- 0; tau.v[2] ~ dgamma(0.5, 0.0005)", sep = "\n")
known <- paste(fields, "
  load[2] <- 1 / kappa
  for (k in 1:4) { s[k] ~ dexp(-log(0.01)) }
  tau.u <- pow(s[1], -2); tau.w <- pow(s[2], -2)
  for (j in 1:2) {
    tau.v[j] <- pow(s[j + 2], -2)
    for (i in 1:n) { y[i, j] ~ dnorm(mu[i, j], 1 / V[i, j]); prevalence[i, j] <- ilogit(mu[i, j]) }
  }")

run <- function(body, data, iterations, thin) {
  data <- c(data, list(n = n, p = ncol(data$X), E = e$vectors[, -n], lambda = e$values[-n]))
  inits <- lapply(1:3, function(k) list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = k))
  model <- jags.model(textConnection(paste("model {", body, "}")), data, inits, n.chains = 3, quiet = TRUE)
  update(model, 4000, progress.bar = "none")
  coda.samples(model, c("kappa", "beta", "prevalence", "tau.u", "tau.w", "tau.v"), iterations, thin, progress.bar = "none")
}
summarise <- function(samples) {
  x <- as.matrix(samples)
  lapply(c(kappa = "^kappa", beta = "^beta", prevalence = "^prevalence"), function(pattern) {
    part <- x[, grep(pattern, colnames(x)), drop = FALSE]
    list(mean = unname(colMeans(part)), sd = unname(apply(part, 2, sd)))
  })
}
rates <- cbind(table$survey, table$anc) / 100
plain <- list(y = log(rates), X = matrix(1, n, 1))

if (identical(commandArgs(TRUE)[1], "bench")) {
  # The paper's run: three chains of 20,000 iterations, the first 5,000 discarded.
  if (length(commandArgs(TRUE)) > 2) load.module("glm", quiet = TRUE)
  seconds <- system.time(samples <- run(joint, plain, 15000, 1))[["elapsed"]]
  write.csv(as.matrix(samples), commandArgs(TRUE)[2], row.names = FALSE)
  cat(toJSON(list(seconds = seconds), auto_unbox = TRUE))
} else {
  load.module("glm", quiet = TRUE)
  people <- read.csv(file.path(shared, "data/malawi/district_population.csv"))
  density <- people$density_2008[match(sub("/Neno", "", table$district), people$district)]
  fourth <- cut(density, quantile(density), include.lowest = TRUE)
  gaps <- qlogis(rates)
  gaps[c(3, 10), 1] <- NA
  gaps[c(5, 10, 17), 2] <- NA
  V <- cbind(1 / (500 * rates[, 1] * (1 - rates[, 1])), 1 / (1000 * rates[, 2] * (1 - rates[, 2])))
  results <- list(
    covariates = summarise(run(joint, list(y = log(rates), X = model.matrix(~fourth)), 100000, 10)),
    separate = summarise(run(separate, plain, 100000, 10)),
    known_variance = summarise(run(known, list(y = gaps, V = V, X = cbind(1, scale(density))), 100000, 10))
  )
  write_json(results, file.path(here, "shared_component.json"), digits = I(6))
}
