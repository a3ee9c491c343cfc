# Writes two simulated tables, and what R's mmrm and fixest make of them: `Rscript peers.R`, in this folder.
library(mmrm)
library(fixest)
set.seed(1)

drift <- function(subjects, times) c(replicate(subjects, arima.sim(list(ar = 0.7), times)))
figures <- function(model, peer, table) {
  version <- as.character(packageVersion(peer))
  data.frame(model, peer, version, term = rownames(table), estimate = table[, 1], se = table[, 2])
}

# Patients leave after a high response.
trial <- expand.grid(t = 1:4, id = 1:120)
trial$g <- trial$id %% 2
trial$pre <- round(rnorm(120), 2)[trial$id]
trial$y <- round(with(trial, t %% 2 - 0.3 * g * t + pre + drift(120, 4) * (1 + t / 4)), 2)
leaves <- runif(nrow(trial)) < plogis(trial$y / 2 - 2)
trial <- trial[ave(leaves, trial$id, FUN = cumsum) == leaves, ]
visits <- transform(trial, t = factor(t), id = factor(id))
repeated <- mmrm(y ~ t + t:g + pre + us(t | id), visits)

panel <- expand.grid(t = 1:6, id = 1:90)
level <- rnorm(90)[panel$id]
panel$firm <- sample(25, nrow(panel), replace = TRUE)
panel$state <- (panel$id - 1) %/% 2
panel$x <- round(level + drift(90, 6), 2)
panel$d <- 1 * (panel$t >= sample(2:9, 90, replace = TRUE)[panel$id])
panel$w <- round(runif(90, 0.5, 2), 1)[panel$id]
panel$y <- round(with(panel, level + sin(t) + x / 2 + d + firm %% 3 + drift(90, 6)), 2)
panel$n <- rpois(nrow(panel), with(panel, exp(level + x / 5 + d / 2 - 1) * w))
panel <- panel[runif(nrow(panel)) > 0.15, ]

found <- rbind(
  figures("mmrm", "mmrm", summary(repeated)$coefficients),
  figures("units", "fixest", coeftable(feols(y ~ x + d | id + t, panel, cluster = ~id))),
  figures("firms", "fixest", coeftable(feols(y ~ x + d | id + t + firm, panel, cluster = ~id))),
  figures("states", "fixest", coeftable(feols(y ~ x + d | id + t, panel, cluster = ~state))),
  figures("weights", "fixest", coeftable(feols(y ~ x + d | id + t, panel, cluster = ~id, weights = ~w))),
  figures("counts", "fixest", coeftable(fepois(n ~ x + d | id + t, panel, cluster = ~id, offset = ~log(w))))
)
write.csv(trial, "trial.csv", row.names = FALSE)
write.csv(panel, "panel.csv", row.names = FALSE)
write.csv(found, "figures.csv", row.names = FALSE)
write.csv(VarCorr(repeated), "covariance.csv", row.names = FALSE)
