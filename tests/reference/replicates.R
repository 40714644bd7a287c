# Replicate-weight errors by svrepdesign on a made-up sample, and small R files for the reader's tests.
#   Rscript tests/reference/replicates.R    writes replicates.json, tables.rda and table.rds
suppressMessages({library(survey); library(jsonlite)})
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))

# tests/data/test_joins_and_replicates.py builds the same sample.
i <- 0:299
d <- data.frame(y = as.numeric((i * i) %% 7 < 2), w = 1 + i %% 5, group = c("a", "b", "c")[1 + (i * 7) %% 11 %% 3])
weights <- sapply(1:12, function(r) d$w * ((i %/% 10 * (1 + r %% 4) + r) %% 5) / 2)
errors <- function(...) {
  design <- suppressWarnings(svrepdesign(data = d, weights = ~w, repweights = weights, combined.weights = TRUE, ...))
  unname(c(SE(svymean(~y, design)), SE(svyby(~y, ~group, design, svymean))))
}
write_json(list(
  jk1 = errors(type = "JK1", scale = 11 / 12, mse = TRUE),
  jk2 = errors(type = "JK2", mse = TRUE),
  jk2_mean = errors(type = "JK2", mse = FALSE),
  jkn = errors(type = "JKn", scale = 1, rscales = rep(c(0.5, 0.75), 6), mse = TRUE),
  brr = errors(type = "BRR", mse = TRUE),
  fay = errors(type = "Fay", rho = 0.3, mse = FALSE)
), file.path(here, "replicates.json"), digits = I(14))

sites <- data.frame(name = c("Zambézia", NA, "पटना"), n = c(10L, NA, 30L), share = c(0.5, NA, 1), seen = c(TRUE, NA, FALSE),
                    size = factor(c("small", "large", NA), c("small", "large")), day = as.Date(c("2020-03-01", NA, "1969-12-31")))
sites$sex <- structure(c(1, 2, 1), labels = c(male = 1, female = 2), class = c("haven_labelled", "vctrs_vctr", "double"))
sites$nested <- list(1:2, 3, "a")
class(sites) <- c("tbl_df", "tbl", "data.frame")
other <- data.frame(value = 1:2, row.names = c("Alto", "Bela"))
note <- "not a table"
saveRDS(sites, file.path(here, "table.rds"))
save(sites, other, note, file = file.path(here, "tables.rda"), compress = "xz")
