# Called by mgcv.py with a folder of tables and a formula. Writes the population mean and its
# standard error at every row, without the terms of subjects and clusters.
suppressPackageStartupMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
formula <- as.formula(arguments[2])
knots <- if (grepl('"cc"', arguments[2])) list(t = c(0, 1))

for (path in list.files(arguments[1], "csv$", full.names = TRUE)) {
  table <- transform(read.csv(path), id = factor(id), cluster = factor(cluster))
  fit <- suppressWarnings(bam(formula, data = table, knots = knots, discrete = TRUE))
  own <- grep("id|cluster", sapply(fit$smooth, `[[`, "label"), value = TRUE)
  mean <- predict(fit, table, exclude = if (length(own)) own, se.fit = TRUE, discrete = FALSE)
  write.csv(data.frame(estimate = mean$fit, se = mean$se.fit), paste0(path, ".out"), row.names = FALSE)
}
