# The peer of benchmarks/factors.py: Rscript factors.R PEOPLE.csv ANSWER_FOLDER
# Each line of input gives lavaan's options conditional.x and information. The script then fits the model, writes its
# answer and prints the CPU seconds that the fit took.
suppressMessages(library(lavaan))
arguments <- commandArgs(trailingOnly = TRUE)
people <- read.csv(arguments[1])

# A factor's first measure has no coefficients of its own, so each measure's mean is free given the covariates.
model <- "
  english =~ english4 + reading + verbal
  math =~ math4 + mathematics + quantitative
  english + math + reading + verbal + mathematics + quantitative ~ low_income + tier_2 + tier_3 + tier_4
  english ~~ math
"

fit_and_score <- function(conditional, information) {
  # The tests of fit, and the models that they compare with, are left out to save time.
  fit <- lavaan(
    model, people, auto.fix.first = TRUE, auto.var = TRUE, int.ov.free = conditional, conditional.x = conditional,
    se = "robust.huber.white", information = information, test = "none", baseline = FALSE, h1 = FALSE
  )
  list(estimates = parameterEstimates(fit), scores = lavPredict(fit))
}

input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  asked <- strsplit(line, " ")[[1]]
  taken <- system.time(answer <- fit_and_score(as.logical(asked[1]), asked[2]), gcFirst = FALSE)
  write.csv(answer$estimates, file.path(arguments[2], "estimates.csv"), row.names = FALSE)
  writeBin(as.vector(answer$scores[, c("english", "math")]), file.path(arguments[2], "scores"))
  cat(taken[["user.self"]] + taken[["sys.self"]], "\n")
  flush(stdout())
}
