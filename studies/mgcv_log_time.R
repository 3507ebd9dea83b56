# The peer for early effects: a piecewise exponential model, smooth in log(1 + t), with REML in mgcv.
# Usage: Rscript mgcv_log_time.R last periods.csv ...   Each file's curves, and then their standard
# errors, go to <periods.csv>.out
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
grid <- data.frame(u = log1p(exp(seq(0, log(as.numeric(arguments[1])), length.out = 100))), lived = 1)

for (path in arguments[-1]) {
  periods <- read.csv(path)
  terms <- setdiff(names(periods), c("t", "events", "lived"))
  periods$u <- log1p(periods$t)
  smooths <- c("s(u, k = 15)", sprintf("s(u, by = %s, k = 15)", terms), "offset(log(lived))")
  model <- gam(reformulate(smooths, "events"), poisson, periods, method = "REML")
  grid[terms] <- 1
  curves <- predict(model, grid, type = "terms", se.fit = TRUE)
  own <- paste0("s(u):", terms)
  write.csv(cbind(curves$fit[, own], curves$se.fit[, own]), paste0(path, ".out"), row.names = FALSE)
}
