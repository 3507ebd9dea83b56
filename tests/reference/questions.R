# What R says of paths, onsets, ratios, subgroups and imputations. It reads causes.csv and since.csv.
# Run from this folder: Rscript questions.R. It writes imputed.csv and questions.json.
suppressMessages({ library(survival); library(riskRegression); library(mice); library(jsonlite) })
control <- coxph.control(eps = 1e-12, toler.chol = 1e-15, timefix = FALSE)

# Survival along a path, on rows that tmerge has split at the onsets and survSplit at every event.
d <- read.csv("since.csv")
d[c("dose", "infected", "time")] <- ceiling(d[c("dose", "infected", "time")])
people <- data.frame(id = 1:3, dose = c(10, NA, -5), infected = c(NA, NA, 30), age = c(0.5, -1, 0),
                     sex = c(0, 1, 1), time = 95, event = 0)
times <- c(5, 12, 40, 90)
split <- function(table) {
  rows <- tmerge(table[setdiff(names(table), "event")], table, id = id, tstop = time,
                 failed = event(time, event), dosed = tdc(dose), ill = tdc(infected))
  rows <- survSplit(Surv(tstart, tstop, failed) ~ ., rows, cut = unique(d$time[d$event == 1]))
  t <- ifelse(rows$dosed == 1, rows$tstop - rows$dose, 0) / 100
  cbind(rows, lag = rows$dosed * cbind(1, t, t^2, t^3, pmax(t - 0.15, 0)^3, pmax(t - 0.4, 0)^3, deparse.level = 0))
}
rows <- split(d)
paths <- split(people)
along <- function(terms, ties) {
  formula <- reformulate(terms, "Surv(tstart, tstop, failed)")
  model <- coxph(formula, rows, ties = ties, control = control, model = TRUE)
  # survfit's own error takes a path's latest covariates to have held from the start. So its curve
  # is differentiated in the coefficients here, and only the baseline's part is taken from it.
  curve <- function(beta) {
    model$coefficients <- beta
    model$var <- 0 * model$var
    summary(survfit(model, paths, id = id), times)
  }
  centre <- curve(coef(model))
  slopes <- sapply(seq_along(coef(model)), function(k) {
    (curve(coef(model) + 1e-6 * (seq_along(coef(model)) == k))$surv - centre$surv) / 1e-6
  })
  list(estimate = centre$surv, se = sqrt(centre$std.err^2 + rowSums(slopes %*% vcov(model) * slopes)))
}
onsets <- list(
  constant = along(c("dosed", "I(dosed * sex)", "ill", "age"), "efron"),
  spline = along(c(paste0("lag.", 1:6), "ill", "age"), "breslow"))

# Ratios of risks, in everyone and in part of the cohort.
d <- read.csv("causes.csv", stringsAsFactors = TRUE)
d$event <- as.numeric(d$cause == 1)
single <- coxph(Surv(time, event) ~ arm * x, d, ties = "breslow", x = TRUE)
both <- CSC(Hist(time, cause) ~ arm * x, d, ties = "breslow")
averages <- function(model, chosen, ...) {
  part <- d[chosen, ]
  part$arm[1:2] <- levels(d$arm)  # ate sets this column, but wants to see both levels in it
  found <- ate(model, treatment = "arm", data = part, data.index = which(chosen),
               contrasts = levels(d$arm), times = c(1, 2.5, 5, 8), verbose = FALSE, ...)
  lapply(found[c("diffRisk", "ratioRisk")], function(part) list(estimate = part$estimate, se = part$se))
}
ate_answers <- list(
  everyone = averages(single, d$x < Inf, product.limit = FALSE),
  subgroup = averages(single, d$x > 0, product.limit = FALSE),
  treated = averages(single, d$arm == "new", product.limit = FALSE),
  competing = averages(both, d$x < Inf, cause = 1))

# Rubin's rules on the Mayo Clinic's PBC data, from the survival package.
pbc$death <- as.integer(pbc$status == 2)
known <- pbc[c("time", "death", "age", "copper", "chol")]
known$age <- round(known$age, 1)
imputed <- mice(known, m = 4, seed = 1, printFlag = FALSE)
write.csv(complete(imputed, "long", include = TRUE), "imputed.csv", row.names = FALSE, quote = FALSE)
pooled <- pool(with(imputed, coxph(Surv(time, death) ~ age + log(copper) + log(chol), ties = "efron")))
table <- summary(pooled, conf.int = TRUE)

write_json(list(
  versions = sapply(c("survival", "riskRegression", "mice"), function(p) format(packageVersion(p))),
  onsets = c(onsets, list(times = times, people = people[2:5])), ate = ate_answers,
  mice = list(estimate = table$estimate, se = table$std.error, lower = table[["2.5 %"]],
              upper = table[["97.5 %"]], p_value = table$p.value, fmi = pooled$pooled$fmi,
              df = pooled$pooled$dfcom[1])
), "questions.json", digits = 10, na = "null")
