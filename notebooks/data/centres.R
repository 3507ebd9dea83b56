# Simulates a trial in 20 centres, and fits R's shared frailty. Run from the project root.
library(survival)
set.seed(1)
centre <- rep(1:20, each = 25)
treated <- rbinom(500, 1, 0.5)
age <- round(rnorm(500, 60, 10))
hazard <- 0.2 * exp(-0.5 * treated + 0.03 * (age - 60) + rnorm(20, 0, 0.7)[centre])
time <- round(rexp(500, hazard), 4)
trial <- data.frame(centre, treated, age, years = pmin(time, 5), event = as.integer(time < 5))
write.csv(trial, "notebooks/data/centres.csv", row.names = FALSE)

fit <- coxph(Surv(years, event) ~ treated + age + frailty(centre, distribution = "gaussian"),
             trial, ties = "breslow")
answers <- data.frame(name = c("treated", "age", "sd"),
                      estimate = c(coef(fit), sqrt(fit$history[[1]]$theta)),
                      se = c(sqrt(diag(fit$var)), NA))
write.csv(answers, "notebooks/data/centres_coxph.csv", row.names = FALSE, na = "")
