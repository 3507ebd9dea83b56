# The usual analysis of an onset: rows split at fixed lags by tmerge, then coxph. Prints CPU seconds.
library(survival)
data <- read.csv(commandArgs(TRUE)[1])
data$id <- seq_len(nrow(data))
lags <- c(0, 7, 14, 28, 56, 84, 182)
onsets <- grep("^onset", names(data), value = TRUE)
constant <- grep("^z", names(data), value = TRUE)
seconds <- system.time({
  rows <- tmerge(data[c("id", constant)], data, id = id, failed = event(time, event))
  for (onset in onsets) {
    exposed <- data[!is.na(data[[onset]]), ]
    changes <- data.frame(id = rep(exposed$id, each = length(lags)),
                          at = rep(exposed[[onset]], each = length(lags)) + lags,
                          period = seq_along(lags))
    rows <- tmerge(rows, changes, id = id, period = tdc(at, period, 0))
    rows[[onset]] <- factor(rows$period)
    rows$period <- NULL
    attr(rows, "tm.retain")$tdcvar <- NULL
  }
  coxph(reformulate(c(onsets, constant), "Surv(tstart, tstop, failed)"), rows, ties = "breslow")
})
cat(sum(seconds[1:2]), "\n")
