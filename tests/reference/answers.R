# What R's survival and riskRegression say of absolute risks under constant effects.
# Run from this folder: Rscript answers.R. It writes causes.csv and answers.json.
suppressMessages({ library(survival); library(riskRegression); library(jsonlite) })

# A made-up cohort with two causes. `month` is the time rounded up, so that ties are heavy.
set.seed(1)
n <- 800
d <- data.frame(
  x = round(rnorm(n), 2), site = sample(c("north", "south"), n, TRUE), family = rep(1:100, 8))
d$arm <- factor(ifelse(runif(n) < plogis(0.5 * d$x), "new", "old"))
first <- rexp(n, 0.15 * exp(0.5 * d$x + 0.5 * (d$arm == "old") + 0.3 * (d$site == "south")))
second <- rexp(n, 0.08 * exp(-0.3 * d$x))
d$time <- round(pmin(first, second, runif(n, 1, 12)) + 1e-4, 4)
d$cause <- ifelse(d$time > first, 1, ifelse(d$time > second, 2, 0))
d$month <- ceiling(d$time * 12) / 12
d$month <- round(d$month, 4)
d$entry <- round(runif(n, 0, 0.9) * d$time * rbinom(n, 1, 0.4), 3)
d$count <- sample(1:3, n, TRUE)
d$weight <- round(runif(n, 0.4, 2.5), 2)
write.csv(d, "causes.csv", row.names = FALSE, quote = FALSE)

people <- data.frame(x = c(-1, 0.8), arm = factor(c("new", "old")), site = c("north", "south"))
times <- c(0.3, 1, 2.5, 5, 8)
control <- coxph.control(eps = 1e-11, toler.chol = 1e-13, timefix = FALSE)
by_person <- function(values) matrix(values, nrow(people), byrow = TRUE)

curve <- function(model, ...) {
  found <- summary(survfit(model, people, conf.type = "log-log", ...), times, extend = TRUE)
  lapply(list(estimate = found$surv, se = found$std.err, lower = found$lower, upper = found$upper), by_person)
}
cox <- function(formula, ties, w = rep(1, n), robust = FALSE) {
  environment(formula) <- environment()
  coxph(formula, d, weights = w, ties = ties, robust = robust, control = control, model = TRUE)
}
plain <- Surv(time, cause == 1) ~ arm * x
tied <- Surv(month, cause == 1) ~ arm * x
whole <- Surv(entry, month, cause == 1) ~ arm * x + strata(site)
survfit_answers <- list(
  plain = curve(cox(plain, "breslow")),
  breslow = curve(cox(tied, "breslow")),
  efron = curve(cox(tied, "efron")),
  strata = curve(cox(Surv(time, cause == 1) ~ arm * x + strata(site), "breslow")),
  entry = curve(cox(Surv(entry, time, cause == 1) ~ arm * x, "breslow")),
  weights = curve(cox(plain, "breslow", d$count)),
  everything = curve(cox(whole, "efron", d$count)),
  given = curve(cox(plain, "breslow"), start.time = 0.20005),
  cluster = curve(coxph(plain, d, cluster = family, ties = "breslow", control = control)))

# survfit makes only the coefficients' part of a variance robust. The whole of it is the sum over
# clusters of the squared slope of the estimate in the cluster's weight, found here by refitting.
jackknife <- function(estimate, w) {
  centre <- estimate(w)
  slopes <- sapply(1:100, function(k) (estimate(w * (1 + 1e-5 * (d$family == k))) - centre) / 1e-5)
  list(estimate = centre, se = sqrt(rowSums(slopes^2)))
}
standardised <- function(w) {
  model <- cox(whole, "efron", w)
  base <- basehaz(model, centered = FALSE)
  unlist(lapply(levels(d$arm), function(level) {
    risk <- exp(predict(model, transform(d, arm = factor(level, levels(arm))), reference = "zero"))
    sapply(times, function(t) {
      hazard <- tapply(base$hazard * (base$time <= t), sub("site=", "", base$strata), max)
      weighted.mean(exp(-hazard[d$site] * risk), w)
    })
  }))
}
jackknife_answers <- list(
  cluster = jackknife(function(w) c(t(curve(cox(plain, "breslow", w))$estimate)), rep(1, n)),
  everything = jackknife(function(w) c(t(curve(cox(whole, "efron", w))$estimate)), d$weight),
  marginal = jackknife(function(w) { s <- standardised(w); c(s, s[6:10] - s[1:5]) }, d$weight))

table <- summary(survfit(cox(plain, "breslow"), people), rmean = 5)$table
states <- coxph(Surv(time, factor(cause)) ~ arm * x, d, id = seq_len(n), ties = "breslow", control = control)
multistate <- summary(survfit(states, people), times)$pstate

incidences <- function(model) lapply(1:2, function(cause) {
  found <- predict(model, people, times, cause = cause, se = TRUE)
  list(estimate = found$absRisk, se = found$absRisk.se)
})
averages <- function(model, ...) {
  found <- ate(model, treatment = "arm", data = d, times = times, verbose = FALSE, ...)
  risks <- found$meanRisk[order(found$meanRisk$treatment), ]
  list(estimate = c(risks$estimate, found$diffRisk$estimate), se = c(risks$se, found$diffRisk$se))
}
d$event <- as.numeric(d$cause == 1)
both <- CSC(Hist(time, cause) ~ arm * x, d, ties = "breslow")
layered <- CSC(list(Hist(time, cause) ~ arm + x + strata(site), Hist(time, cause) ~ x), d, ties = "breslow")
for_ate <- function(formula) do.call(coxph, list(formula, quote(d), ties = "breslow", x = TRUE))

write_json(list(
  versions = sapply(c("survival", "riskRegression"), function(p) format(packageVersion(p))),
  times = times, people = people, survfit = survfit_answers, jackknife = jackknife_answers,
  restricted_mean = unname(table[, "rmean"]), multistate = aperm(multistate, c(3, 2, 1)),
  CSC = list(plain = incidences(both), strata = incidences(layered)),
  ate = list(
    plain = averages(for_ate(Surv(time, event) ~ arm * x), product.limit = FALSE),
    strata = averages(for_ate(Surv(time, event) ~ arm * x + strata(site)), product.limit = FALSE),
    by_strata = averages(for_ate(Surv(time, event) ~ x + strata(arm)), product.limit = FALSE),
    CSC = averages(both, cause = 1))
), "answers.json", digits = 10)
