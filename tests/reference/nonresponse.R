# The two probits and the estimates built on them, on the Gambia data with made-up refusals and weights.
library(jsonlite)
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
d <- read.csv(file.path(Sys.getenv("PREVATLAS_TEST_DATA"), "data/gambia/gambia.csv"))
i <- seq_len(nrow(d)) - 1
d$w <- 1 + i %% 3
d$consented <- as.integer((i * 37) %% 100 >= 10 + 15 * d$netuse + d$age / 100)
d$care <- factor(ifelse(i %% 11 == 0, "missing", ifelse(d$phc == 1, "clinic", "none")), c("clinic", "none", "missing"))
d$pos[d$consented == 0] <- NA
probit <- function(formula) glm(formula, binomial("probit"), d, control = glm.control(epsilon = 1e-15, maxit = 100))
consent <- probit(consented ~ age + netuse + care)
status <- probit(pos ~ age + green + care)
tested <- d$consented == 1
weight <- (d$w / fitted(consent))[tested]
risk <- predict(status, d, type = "response")
write_json(list(
  consent = unname(coef(consent)),
  status = unname(coef(status)),
  national = list(
    unweighted = mean(d$pos[tested]),
    survey_weighted = weighted.mean(d$pos[tested], d$w[tested]),
    ipw = weighted.mean(d$pos[tested], weight),
    imputed = weighted.mean(ifelse(tested, d$pos, risk), d$w),
    doubly_robust = weighted.mean(risk, d$w) + weighted.mean((d$pos - risk)[tested], weight)
  )
), file.path(here, "nonresponse.json"), digits = I(12), auto_unbox = TRUE)
