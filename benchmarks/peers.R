# One fit by a peer in R. Usage: Rscript peers.R "bam"|"coxph"|"coxph, constant" cohort.csv.
# Prints its CPU seconds. With "rotterdam" in place of a peer, it writes that cohort to the file.
suppressMessages({ library(survival); library(splines); library(mgcv) })
arguments <- commandArgs(trailingOnly = TRUE)

if (arguments[1] == "rotterdam") {
  cohort <- with(rotterdam, data.frame(
    time = dtime / 365.25, event = death, age, meno, medium = +(size == "20-50"),
    large = +(size == ">50"), grade, nodes, pgr, er, hormon))
  write.csv(cohort, arguments[2], row.names = FALSE)
  quit()
}

cohort <- read.csv(arguments[2])
terms <- setdiff(names(cohort), c("time", "event"))
tau <- max(cohort$time[cohort$event == 1])
cohort$time <- pmin(cohort$time, tau)

if (arguments[1] == "bam") {
  # Splitting the rows is left out of the time, in the peer's favour.
  cuts <- seq(0, tau, length.out = 51)
  rows <- survSplit(Surv(time, event) ~ ., cohort, cut = cuts[2:50], episode = "cell")
  rows$t <- (cuts[rows$cell] + cuts[rows$cell + 1]) / 2
  rows$exposure <- log(rows$time - rows$tstart)
  smooths <- c("s(t, k = 8)", sprintf("s(t, by = %s, k = 8)", terms))
  formula <- reformulate(c(smooths, "offset(exposure)"), "event")
  used <- system.time(bam(formula, poisson, rows, discrete = TRUE, nthreads = 1))
} else if (arguments[1] == "coxph") {
  knots <- c(0, 0, 0, seq(0, tau, length.out = 6), tau, tau, tau)
  formula <- reformulate(sprintf("tt(%s)", terms), "Surv(time, event)")
  used <- system.time(coxph(formula, cohort, ties = "breslow",
                            tt = function(x, t, ...) x * splineDesign(knots, t, ord = 4)))
} else {
  used <- system.time(coxph(reformulate(terms, "Surv(time, event)"), cohort, ties = "breslow"))
}
cat(used[["user.self"]] + used[["sys.self"]], "\n")
