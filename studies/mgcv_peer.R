# The unthresholded peer: a piecewise exponential model with REML smoothing in mgcv.
# Usage: Rscript mgcv_peer.R tau cohort.csv ...   Each cohort's curves go to <cohort.csv>.out
suppressMessages({ library(survival); library(mgcv) })
arguments <- commandArgs(trailingOnly = TRUE)
tau <- as.numeric(arguments[1])

for (path in arguments[-1]) {
  cohort <- read.csv(path)
  terms <- setdiff(names(cohort), c("time", "event"))
  # Half the cuts follow the events, so that a steep early hazard is resolved.
  cuts <- c(seq(0, tau, length.out = 21), quantile(cohort$time[cohort$event == 1], 1:19 / 20))
  cuts <- sort(unique(cuts))
  rows <- survSplit(Surv(time, event) ~ ., cohort, cut = cuts[-c(1, length(cuts))], episode = "cell")
  rows$t <- (cuts[rows$cell] + cuts[rows$cell + 1]) / 2
  rows$exposure <- log(rows$time - rows$tstart)
  smooths <- c("s(t, k = 10)", sprintf("s(t, by = %s, k = 10)", terms), "offset(exposure)")
  model <- bam(reformulate(smooths, "event"), poisson, rows, method = "fREML", discrete = TRUE)

  grid <- data.frame(t = seq(0, tau, length.out = 100), exposure = 0)
  grid[terms] <- 1
  curves <- predict(model, grid, type = "terms", discrete = FALSE)[, paste0("s(t):", terms)]
  write.csv(curves, paste0(path, ".out"), row.names = FALSE)
}
