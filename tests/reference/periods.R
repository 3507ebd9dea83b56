# Hazard ratios by period from coxph on split rows, on the study's clock and since two onsets.
# Run from this folder, after survival.R: Rscript periods.R. It writes periods.json.
suppressMessages({ library(survival); library(jsonlite) })
control <- coxph.control(eps = 1e-12, toler.chol = 1e-14, iter.max = 200)
trial <- read.csv("trial.csv")
trial$first <- ifelse(trial$id %% 2 == 0, trial$id %% 7 - 2, NA)
trial$second <- ifelse(trial$id %% 3 == 0, trial$id %% 5, NA)
cuts <- c(3, 8)  # in whole weeks, so that events fall on them

analyse <- function(features, lags) {
  has <- function(feature) feature %in% features
  data <- trial
  data$start <- if (has("entry")) data$entry else 0
  data$w <- if (has("count")) data$count else if (has("weight")) data$weight else 1
  data$group <- if (has("cluster")) data$centre else data$id
  data$layer <- if (has("strata")) data$cell else "all"
  if (has("count")) data <- transform(data[rep(seq_len(nrow(data)), data$w), ], w = 1)
  rows <- survSplit(Surv(start, time, status) ~ ., data, cut = 1:29)
  if (has("switch")) rows$karno <- rows$karno - 2 * rows$switches * (rows$time > 4)
  within <- function(clock) {
    period <- cut(clock, c(0, cuts, Inf), labels = FALSE)
    sapply(1:3, function(k) !is.na(period) & period == k)
  }
  own <- within(rows$time)
  counted <- if (lags) cbind(within(rows$time - rows$first), within(rows$time - rows$second), own, TRUE) else cbind(own, own, TRUE)
  rows$x <- cbind(if (lags) counted[, 1:6] else own * rows$switches, own * rows$karno, rows$age)
  formula <- Surv(start, time, status) ~ x + strata(layer)
  ties <- if (has("efron")) "efron" else "breslow"
  model <- if (has("cluster") || has("weight")) {
    coxph(formula, rows, weights = w, ties = ties, cluster = group, control = control)
  } else coxph(formula, rows, ties = ties, control = control)
  followed <- pmin(rows$time, max(rows$time[rows$status == 1])) - rows$start
  list(features = I(features), lags = lags, estimate = unname(coef(model)),
       se = unname(sqrt(diag(vcov(model)))), events = colSums(counted * rows$status),
       person_time = colSums(counted * pmax(followed, 0)))
}

designs <- list(
  character(), "efron", "strata", "entry", "switch", "count", "weight", "cluster",
  c("efron", "strata", "entry", "weight", "cluster"))
answers <- c(lapply(designs, analyse, FALSE), lapply(designs, analyse, TRUE))
write_json(answers, "periods.json", digits = I(10), auto_unbox = TRUE)
