# Called by mgcv.py with a folder of tables. Each has columns y, t, id, z*, x* and `fitted`,
# which marks the rows to fit. Writes the predictions of both models at every row.
suppressPackageStartupMessages(library(mgcv))

for (path in list.files(commandArgs(trailingOnly = TRUE)[1], "csv$", full.names = TRUE)) {
  table <- read.csv(path)
  known <- table$id %in% table$id[table$fitted == 1]
  table$id <- factor(ifelse(known, table$id, table$id[known][1]))
  rows <- table[table$fitted == 1, ]
  z <- grep("^z", names(table), value = TRUE)
  x <- grep("^x", names(table), value = TRUE)
  terms <- c("s(t)", sprintf("s(t, by = %s)", z), sprintf("s(%s) + ti(t, %s)", x, x))

  plain <- bam(reformulate(terms, "y"), data = rows, discrete = TRUE)
  own <- 's(t, id, bs = "fs", k = 5, m = 1)'
  mixed <- suppressWarnings(bam(reformulate(c(terms, own), "y"), data = rows, discrete = TRUE))
  parts <- predict(mixed, table, type = "terms", discrete = FALSE)
  curves <- parts[, "s(t,id)"]
  mean <- rowSums(parts) + coef(mixed)[["(Intercept)"]] - curves
  result <- data.frame(
    plain = predict(plain, table, discrete = FALSE), mixed = mean, forecast = mean + known * curves
  )
  write.csv(result, paste0(path, ".out"), row.names = FALSE)
}
