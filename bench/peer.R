# Runs one chain of bayesianVARs, for the benchmarks.
# Arguments: data.csv lags prior errors factors vignette burn draws seed output.csv
# Prints the seconds of sampling, on the clock and of the processor.
# Unless the output is "", it writes each draw's one-step predictive means.
suppressMessages(library(bayesianVARs))
a <- commandArgs(trailingOnly = TRUE)
y <- as.matrix(read.csv(a[1]))
lags <- as.integer(a[2])
factors <- as.integer(a[5])
vignette <- a[6] == "vignette"
set.seed(as.integer(a[9]))

prior <- specify_prior_phi(
  data = y, lags = lags, prior = a[3], DL_a = 1 / (lags * ncol(y)),
  global_grouping = if (vignette) "olcl-lagwise" else "global"
)
persistence <- if (vignette) c(10, 3) else c(20, 1.5)
errors <- if (a[4] == "factor") {
  specify_prior_sigma(
    data = y, type = "factor", factor_factors = factors, quiet = TRUE,
    factor_priorphiidi = persistence, factor_priorphifac = persistence,
    factor_priorfacloadtype = if (factors == 2) "normal" else "rowwiseng",
    factor_priorfacload = if (factors == 2) 1 else 0.1
  )
} else {
  specify_prior_sigma(data = y, type = "cholesky", cholesky_U_prior = "HS", quiet = TRUE)
}
seconds <- system.time(
  fit <- bvar(
    y, lags = lags, burnin = as.integer(a[7]), draws = as.integer(a[8]), prior_phi = prior, prior_sigma = errors,
    expert_huge = a[4] == "factor" && lags * ncol(y) > nrow(y), quiet = TRUE
  )
)

if (nzchar(a[10])) {
  last <- c(t(y[nrow(y):(nrow(y) - lags + 1), , drop = FALSE]), 1)
  means <- t(matrix(last %*% matrix(fit$PHI, length(last)), ncol(y)))
  write.table(means, a[10], sep = ",", row.names = FALSE, col.names = FALSE)
}
cat(seconds[["elapsed"]], seconds[["user.self"]] + seconds[["sys.self"]], "\n")
