# Effects of the time since an onset, by tmerge and coxph. Run from this folder: Rscript since.R
library(survival)
set.seed(21)
n <- 500
data <- data.frame(id = seq_len(n), age = round(rnorm(n), 2), sex = rbinom(n, 1, 0.5),
                   site = rbinom(n, 1, 0.4), family = (seq_len(n) - 1) %/% 3,
                   weight = round(runif(n, 0.5, 2), 2), count = sample(1:3, n, TRUE))
data$dose <- ifelse(runif(n) < 0.6, runif(n, -10, 70), NA)
data$infected <- ifelse(runif(n) < 0.5, runif(n, 0, 80), NA)
data$time <- pmin(rexp(n, 0.012 * exp(0.4 * data$age)), runif(n, 60, 160))
data$event <- as.integer(data$time < 100 & runif(n) < 0.9)
data$entry <- ifelse(runif(n) < 0.5, runif(n) * data$time * 0.8, 0)
data[c("dose", "infected", "time", "entry")] <- round(data[c("dose", "infected", "time", "entry")], 6)
write.csv(data, "since.csv", row.names = FALSE)

knots <- c(15, 40)
# The cubic splines with these knots, whatever their boundary.
spline <- function(t) {
  t <- t / 100
  cbind(1, t, t^2, t^3, pmax(t - knots[1] / 100, 0)^3, pmax(t - knots[2] / 100, 0)^3)
}
lagged <- function(rows, onset, make) {
  on <- rows[[paste0("after_", onset)]]
  make(ifelse(on == 1, rows$tstop - rows[[onset]], 1)) * on
}
steps <- function(t) outer(findInterval(t, knots, left.open = TRUE), 0:2, "==") * 1
at <- c(5, 20, 50)

answer <- function(days = FALSE, entry = FALSE, strata = FALSE, weights = NULL, cluster = FALSE,
                   ties = "breslow", two = FALSE, mixed = FALSE) {
  d <- data
  if (days) {
    d[c("dose", "infected", "time")] <- ceiling(d[c("dose", "infected", "time")])
    d$entry <- floor(d$entry)
  }
  d$from <- if (entry) d$entry else rep(0, n)
  rows <- tmerge(d[setdiff(names(d), "event")], d, id = id, tstart = from, tstop = time,
                 failed = event(time, event), after_dose = tdc(dose), after_infected = tdc(infected))
  rows <- survSplit(Surv(tstart, tstop, failed) ~ ., rows, cut = unique(d$time[d$event == 1]))
  rows$w <- if (is.null(weights)) 1 else rows[[weights]]
  rows$s <- if (strata) rows$site else 0
  unit <- if (cluster) rows$family else rows$id
  robust <- cluster || identical(weights, "weight")
  one <- function(make, probe) {
    blocks <- list(lagged(rows, "dose", make))
    if (two) blocks <- c(blocks, list(lagged(rows, "infected", make)))
    if (mixed) blocks <- c(blocks, list(make(rows$tstop) * rows$sex, blocks[[1]] * rows$sex))
    x <- cbind(do.call(cbind, blocks), rows$age)
    fit <- coxph(Surv(tstart, tstop, failed) ~ x + strata(s), rows, weights = w, ties = ties,
                 robust = FALSE, control = coxph.control(eps = 1e-13, toler.chol = 1e-15, timefix = FALSE))
    variance <- if (robust) crossprod(residuals(fit, "dfbeta", collapse = unit, weighted = TRUE)) else vcov(fit)
    read <- cbind(diag(length(blocks)) %x% probe, 0)
    read <- rbind(read, c(rep(0, ncol(x) - 1), 1))
    list(estimate = drop(read %*% coef(fit)), se = sqrt(diag(read %*% variance %*% t(read))),
         loglik = fit$loglik[2],
         martingale = unname(head(residuals(fit, "martingale", collapse = rows$id), 20)))
  }
  list(spline = one(spline, spline(at)), steps = one(steps, diag(3)))
}

designs <- list(
  plain = list(), days = list(days = TRUE), efron = list(days = TRUE, ties = "efron"),
  entry = list(entry = TRUE), strata = list(strata = TRUE), counts = list(weights = "count"),
  weights = list(weights = "weight"), cluster = list(cluster = TRUE), two = list(two = TRUE),
  mixed = list(mixed = TRUE),
  everything = list(days = TRUE, entry = TRUE, strata = TRUE, weights = "weight", cluster = TRUE,
                    ties = "efron", two = TRUE, mixed = TRUE)
)
jsonlite::write_json(lapply(designs, function(design) c(list(design = design), do.call(answer, design))),
                     "since.json", digits = 10, auto_unbox = TRUE)
