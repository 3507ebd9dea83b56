# One fit by a peer in R. Usage: Rscript peers.R bam|coxph cohort.csv. Prints its CPU seconds.
suppressMessages({ library(survival); library(splines); library(mgcv) })
arguments <- commandArgs(trailingOnly = TRUE)
cohort <- read.csv(arguments[2])

if (arguments[1] == "bam") {
  # Splitting the rows is left out of the time, in the peer's favour.
  cuts <- seq(0, 3, length.out = 51)
  rows <- survSplit(Surv(time, event) ~ ., cohort, cut = cuts[2:50], episode = "cell")
  rows$t <- (cuts[rows$cell] + cuts[rows$cell + 1]) / 2
  rows$exposure <- log(rows$time - rows$tstart)
  formula <- event ~ s(t, k = 8) + s(t, by = z1, k = 8) + s(t, by = z2, k = 8) +
    s(t, by = z3, k = 8) + offset(exposure)
  used <- system.time(bam(formula, poisson, rows, discrete = TRUE, nthreads = 1))
} else {
  knots <- c(0, 0, 0, seq(0, 3, length.out = 6), 3, 3, 3)
  used <- system.time(coxph(Surv(time, event) ~ tt(z1) + tt(z2) + tt(z3), cohort, ties = "breslow",
                            tt = function(x, t, ...) x * splineDesign(knots, t, ord = 4)))
}
cat(used[["user.self"]] + used[["sys.self"]], "\n")
