# Score tests of constant effects in the veteran cohort. Usage: Rscript score_tests.R > score_tests.json
library(survival)
score <- function(tested, others) {
  null <- coxph(reformulate(others, "Surv(time, status)"), veteran, ties = "efron", eps = 1e-11)
  full <- reformulate(c(others, tested), "Surv(time, status)")
  width <- length(coef(coxph(full, veteran)))
  start <- c(coef(null), numeric(width - length(coef(null))))
  coxph(full, veteran, ties = "efron", init = start, iter.max = 0)$score
}
variables <- c("karno", "celltype", "trt")
answers <- lapply(variables, function(name) score(name, setdiff(variables, name)))
cat(jsonlite::toJSON(setNames(answers, variables), digits = NA, auto_unbox = TRUE), "\n", sep = "")
