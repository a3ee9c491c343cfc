# Called by mgcv.py with a folder of tables, a formula and a level. Writes qgam's quantile and its
# standard error at every row, and the processor's seconds that the fit took.
suppressPackageStartupMessages(library(qgam))
arguments <- commandArgs(trailingOnly = TRUE)
formula <- eval(parse(text = arguments[2]))

for (path in list.files(arguments[1], "csv$", full.names = TRUE)) {
  table <- read.csv(path)
  spent <- system.time(capture.output(
    fit <- suppressWarnings(qgam(formula, data = table, qu = as.numeric(arguments[3])))
  ))
  found <- predict(fit, table, se.fit = TRUE)
  result <- data.frame(estimate = found$fit, se = found$se.fit, seconds = sum(spent[1:2]))
  write.csv(result, paste0(path, ".out"), row.names = FALSE)
}
