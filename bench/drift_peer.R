# Runs one chain of bvarsv with 2 lags and its default priors, which the first 40 rows train.
# Arguments: data.csv burn draws seed output
# Prints the processor seconds of sampling. The output holds doubles: for each draw, the coefficients
# (date, equation, regressor; the intercept last) and then the errors' variances (date, series), on every 8th date.
suppressMessages(library(bvarsv))
a <- commandArgs(trailingOnly = TRUE)
y <- as.matrix(read.csv(a[1]))
n <- ncol(y)
draws <- as.integer(a[3])
set.seed(as.integer(a[4]))
seconds <- system.time(capture.output(
  fit <- bvar.sv.tvp(y, p = 2, nf = 1, nburn = as.integer(a[2]), nrep = draws, thinfac = 1, itprint = 1e9)
))

dates <- seq(1, dim(fit$Beta.draws)[2], by = 8)
# bvarsv holds the intercepts, and then each lag's matrix by rows.
order <- c(sapply(1:n, function(i) c(n + (i - 1) * n + 1:n, n + n * n + (i - 1) * n + 1:n, i)))
coef <- matrix(fit$Beta.draws[order, dates, ], ncol = draws)
variance <- do.call(rbind, lapply(dates, function(t) t(sapply(1:n, function(i) fit$H.draws[i, (t - 1) * n + i, ]))))
writeBin(c(rbind(coef, variance)), a[5])
cat(seconds[["user.self"]] + seconds[["sys.self"]], "\n")
