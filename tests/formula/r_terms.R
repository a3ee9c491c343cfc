# Writes r_terms.csv: random formulas, their terms by R's terms(), and the rank of model.matrix().
# Run `Rscript r_terms.R [count]` in this folder. a, b and c are factors, and x and w are numbers.
set.seed(1)
count <- as.integer(c(commandArgs(TRUE), 200)[1])
draw <- function(depth) {
  if (depth == 0 || runif(1) < 0.15) return(sample(c("a", "b", "c", "x", "w"), 1))
  if (runif(1) < 0.1) return(sprintf("(%s + %s)^%d", draw(depth - 1), draw(0), sample(2:3, 1)))
  operator <- sample(c(" + ", " + ", " - ", " * ", ":", ":", "/"), 1)
  text <- paste0(draw(depth - 1), operator, draw(depth - 1))
  if (runif(1) < 0.5) sprintf("(%s)", text) else text
}
cells <- expand.grid(a = factor(1:2), b = factor(1:3), c = factor(1:2), x = 1:2, w = 1:2)
describe <- function(right) {
  formula <- as.formula(paste("~", right))
  labels <- attr(terms(formula), "term.labels")
  data.frame(right, terms = paste(labels, collapse = " "), rank = qr(model.matrix(formula, cells))$rank)
}
rights <- unique(replicate(count, draw(3)))
write.csv(do.call(rbind, lapply(rights, describe)), "r_terms.csv", row.names = FALSE)
