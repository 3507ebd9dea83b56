# R's answers for recurrent events, sampling weights, formulas and age as the clock.
# Run from this folder, after survival.R: Rscript designs.R. It writes cgd.csv and designs.json.
#
# cgd.csv has columns of `cgd` in Terry Therneau's survival package (LGPL 2 or later; the licence is
# in sttv_prob/datasets/COPYING): the International CGD Cooperative Study Group's trial of gamma
# interferon, as given by Fleming and Harrington, Counting Processes and Survival Analysis (1991).
suppressMessages({ library(survival); library(splines); library(jsonlite) })
control <- coxph.control(eps = 1e-12, toler.chol = 1e-14, iter.max = 200)
answers <- list(version = as.character(packageVersion("survival")))
estimates <- function(model) list(estimate = I(unname(coef(model))), se = I(unname(sqrt(diag(vcov(model))))))

# beta(t) of one covariate, as a cubic spline of two spans from the first entry to the last event.
varying <- function(data, ...) {
  ends <- c(min(data$start), max(data$time[data$status == 1]))
  basis <- function(t) splineDesign(c(rep(ends[1], 4), mean(ends), rep(ends[2], 4)), pmin(t, ends[2]), 4)
  rows <- survSplit(Surv(start, time, status) ~ ., data, cut = unique(data$time[data$status == 1]))
  rows$z <- rows$x * basis(rows$time)
  model <- coxph(Surv(start, time, status) ~ z, rows, id = id, weights = w, ties = "breslow", control = control, ...)
  times <- seq(ends[1], ends[2], length.out = 7)
  at <- basis(times)
  list(times = times, estimate = drop(at %*% coef(model)), se = sqrt(rowSums(at %*% vcov(model) * at)))
}

infections <- with(cgd, data.frame(
  id, start = tstart, time = tstop, status, treat, age, w = 1 + id %% 3))
write.csv(infections, "cgd.csv", row.names = FALSE, quote = FALSE)
recurrent <- function(formula, ties = "efron", ...) {
  estimates(coxph(formula, infections, id = id, ties = ties, control = control, ...))
}
one <- Surv(start, time, status) ~ treat
answers$recurrent <- list(
  treatment = recurrent(one),
  adjusted = recurrent(update(one, ~ . + age), "breslow"),
  naive = recurrent(one, robust = FALSE),
  weighted = estimates(coxph(one, infections, id = id, weights = w, ties = "efron", control = control)),
  varying = varying(transform(infections, x = treat != "placebo", w = 1)))

trial <- read.csv("trial.csv")
sampled <- function(ties) {
  estimates(coxph(Surv(time, status) ~ karno + age, trial, weights = count, robust = TRUE, ties = ties, control = control))
}
answers$sampled <- list(
  breslow = sampled("breslow"), efron = sampled("efron"),
  varying = varying(transform(trial, x = karno, w = count, start = 0), robust = TRUE))

# Whole years of age, so that entries and deaths tie.
cohort <- with(pbc, data.frame(
  id, start = floor(age), time = floor(age + time / 365.25) + 1, status = 1 * (status == 2),
  x = log(bili), edema, w = 1))
answers$age <- list(
  constant = estimates(coxph(Surv(start, time, status) ~ x + edema, cohort, ties = "breslow", control = control)),
  varying = varying(cohort))

# The last two patients lie outside the range of ages in the trial.
patients <- data.frame(karno = c(6, 3, 9), age = c(5.5, 2, 9.5), cell = "large", switches = c(0, 1, 1))
formulas <- c(
  sprintf("ns(age, df = %d)", 1:6), "ns(age, knots = c(5, 6), Boundary.knots = c(4, 7))",
  "ns(age, 2) * karno", "bs(karno, df = 5)", "sqrt(age) + I(karno^2) + factor(cell) - 1",
  "0 + cell + log(age, 2)", "I(age > 6 & karno < 7) + I(!switches | karno > 8)",
  "I((age > 6) + (karno > 5)) + I(-karno^2)", "cut(age, c(0, 5, 6.5, Inf)) + pmax(karno, 5)",
  "I(cell %in% c('large', 'adeno')) + ifelse(switches, age, 0)")
answers$formulas <- sapply(formulas, simplify = FALSE, function(text) {
  model <- coxph(as.formula(paste("Surv(time, status) ~", text)), trial, ties = "breslow", control = control)
  c(estimates(model), list(survival = drop(summary(survfit(model, patients), times = 10)$surv)))
})

write_json(answers, "designs.json", digits = I(10), auto_unbox = TRUE)
