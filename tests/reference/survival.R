# The answers of R's survival package that the tests compare with.
# Run from this folder: Rscript survival.R. It writes trial.csv and survival.json.
suppressMessages({ library(survival); library(splines); library(jsonlite) })
control <- coxph.control(eps = 1e-12, toler.chol = 1e-14, iter.max = 200)

# The veteran trial in whole weeks, so that ties are heavy, with made-up entry times, weights and
# centres. `dose` changes for some subjects at week 4, so they have two rows.
set.seed(1)
trial <- with(veteran, data.frame(
  id = seq_along(time), time = pmin(ceiling(time / 7), 30), status = status * (time <= 210),
  karno = karno / 10, age = age / 10, cell = as.character(celltype)))
trial$entry <- floor(runif(137) * trial$time * rbinom(137, 1, 0.4))
trial$count <- sample(1:3, 137, replace = TRUE)
trial$weight <- round(runif(137, 0.4, 2.5), 2)
trial$centre <- sample(1:40, 137, replace = TRUE)
trial$switches <- rbinom(137, 1, 0.5)
write.csv(trial, "trial.csv", row.names = FALSE, quote = FALSE)

spline <- function(t, knots, tau) {
  splineDesign(c(rep(0, 4), knots, rep(tau, 4)), pmin(t, tau), ord = 4)
}

# beta(t) and its standard error at `times`, a row per term, from one block of coefficients per term.
curves <- function(model, bases) {
  last <- cumsum(sapply(bases, ncol))
  blocks <- Map(function(basis, end) seq(end - ncol(basis) + 1, end), bases, last)
  list(
    estimate = Map(function(basis, k) drop(basis %*% coef(model)[k]), bases, blocks),
    se = Map(function(basis, k) sqrt(rowSums(basis %*% vcov(model)[k, k] * basis)), bases, blocks),
    loglik = model$loglik[2])
}

# One study design. Rows are split at every week, so that x * B(t) is an ordinary covariate.
analyse <- function(features, varying) {
  has <- function(feature) feature %in% features
  data <- trial
  data$start <- if (has("entry")) data$entry else 0
  data$w <- if (has("count")) data$count else if (has("weight")) data$weight else 1
  data$group <- if (has("cluster")) data$centre else data$id
  data$layer <- if (has("strata")) data$cell else "all"
  rows <- survSplit(Surv(start, time, status) ~ ., data, cut = 1:29)
  if (has("switch")) rows$karno <- rows$karno - 2 * rows$switches * (rows$time > 4)
  tau <- max(rows$time[rows$status == 1])
  basis <- function(t, varies) if (varies) spline(t, tau / 2, tau) else matrix(1, length(t))
  varies <- c(karno = varying, age = varying && !has("constant"))
  design <- function(d) cbind(d$karno * basis(d$time, varies[1]), d$age * basis(d$time, varies[2]))
  rows$x <- design(rows)
  ties <- if (has("efron")) "efron" else "breslow"
  formula <- Surv(start, time, status) ~ x + strata(layer)
  plain <- coxph(formula, rows, weights = w, ties = ties, robust = FALSE, control = control, model = TRUE)
  model <- if (has("cluster") || has("weight")) {
    coxph(formula, rows, weights = w, ties = ties, cluster = group, control = control)
  } else plain
  times <- c(0, 2, 7.5, 15, 22, tau)

  # survfit takes one subject's covariate path, a row per week.
  path <- function(karno, age) {
    weeks <- data.frame(start = 0:(tau - 1), time = 1:tau, status = 0, karno = karno, age = age, id = 1,
                        layer = if (has("strata")) "large" else "all")
    weeks$x <- design(weeks)
    curve <- survfit(plain, weeks, id = id, se.fit = FALSE)
    stepfun(curve$time, c(0, curve$cumhaz))(times)
  }
  # Residuals are for the columns of x. B-splines sum to one, so a block sums to its term's.
  schoenfeld <- residuals(plain, "schoenfeld")
  size <- ncol(basis(0, varies[1]))
  by_term <- cbind(rowSums(schoenfeld[, 1:size, drop = FALSE]), rowSums(schoenfeld[, -(1:size), drop = FALSE]))
  c(list(features = I(features), varying = varying, times = times),
    curves(model, lapply(varies, basis, t = times)),
    list(baseline = path(0, 0), survival = exp(-path(6, 5.5)),
         martingale = drop(rowsum(residuals(plain, "martingale"), rows$id)),
         schoenfeld = apply(by_term, 2, sort, simplify = FALSE)))
}

designs <- list(
  character(0), "efron", "strata", "entry", "switch", "count", "weight", "cluster", "constant",
  c("efron", "count"), c("efron", "cluster"), c("strata", "entry", "count"),
  c("efron", "strata", "entry", "weight", "cluster"),
  c("efron", "strata", "entry", "switch", "weight", "constant"))
answers <- list(version = as.character(packageVersion("survival")))
answers$designs <- c(lapply(designs, analyse, varying = FALSE), lapply(designs, analyse, varying = TRUE))

# PBC through tt(), with equal spans and with knots at the quantiles of the event times.
cohort <- transform(pbc, years = time / 365.25, death = status == 2, logbili = log(bili))
deaths <- cohort$years[cohort$death]
tau <- max(deaths)
through_tt <- function(knots) {
  model <- coxph(Surv(years, death) ~ tt(age) + tt(logbili), cohort, ties = "breslow", control = control,
                 tt = function(x, t, ...) x * spline(t, knots, tau))
  times <- seq(0, tau, length.out = 12)
  c(list(knots = knots), curves(model, rep(list(spline(times, knots, tau)), 2)))
}
answers$tt <- list(uniform = through_tt(tau * 1:2 / 3), quantile = through_tt(unname(quantile(deaths, 1:2 / 3))))

# The smoothed Schoenfeld residuals of cox.zph on the bundled cohorts, as its plot draws them.
smoothed <- function(formula, data) {
  zph <- cox.zph(coxph(formula, data, ties = "breslow", x = TRUE), terms = FALSE)
  basis <- ns(zph$x, df = 4, intercept = TRUE)
  at <- round(seq(0.05, 0.95, length.out = 19) * length(zph$x))
  inverse <- solve(crossprod(basis))
  leverage <- rowSums(basis[at, ] %*% inverse * basis[at, ])
  list(times = zph$time[at], estimate = t(basis[at, ] %*% inverse %*% crossprod(basis, zph$y)),
       se = sqrt(outer(diag(zph$var), leverage)))
}
answers$zph <- list(
  pbc = smoothed(Surv(years, death) ~ age + edema + log(bili) + log(albumin) + log(protime), cohort),
  veteran = smoothed(Surv(time, status) ~ karno + age + trt + celltype, veteran),
  gbsg = smoothed(Surv(rfstime, status) ~ hormon + age + grade + log(nodes) + log(pgr + 1), gbsg))

write_json(answers, "survival.json", digits = I(10), auto_unbox = TRUE)
