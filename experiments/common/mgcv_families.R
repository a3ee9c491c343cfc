# Called by mgcv.py with a folder of tables, a formula, a family and a way to choose smoothness:
# REML, NCV (leaving out each `unit`), or fREML (by bam). `fitted` marks the rows to fit, and
# `trials` weights them. Writes the link and its standard error at every row.
suppressPackageStartupMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
formula <- as.formula(arguments[2])
family <- function() get(arguments[3])()
knots <- if (grepl('"cc"', arguments[2])) list(t = c(0, 24))

for (path in list.files(arguments[1], "csv$", full.names = TRUE)) {
  table <- read.csv(path)
  rows <- table[table$fitted == 1, ]
  units <- split(seq_len(nrow(rows)), rows$unit)
  each <- list(unlist(units), cumsum(lengths(units)))
  nei <- setNames(c(each, each), c("k", "m", "i", "mi"))
  fit <- suppressWarnings(if (arguments[4] == "fREML") {
    bam(formula, family(), rows, trials, knots = knots, discrete = TRUE)
  } else {
    gam(formula, family(), rows, trials, knots = knots, method = arguments[4], nei = nei)
  })
  link <- predict(fit, table, se.fit = TRUE, discrete = FALSE)
  write.csv(data.frame(link = link$fit, se = link$se.fit), paste0(path, ".out"), row.names = FALSE)
}
