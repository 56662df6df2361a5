# The peer of benchmarks/two_stage.py: Rscript two_stage.R COLUMNS_FILE NAME...
# For each line of input, the script fits the model and prints the estimate, its standard error and the CPU seconds.
suppressMessages(library(fixest))
setFixest_nthreads(1)
arguments <- commandArgs(trailingOnly = TRUE)
names <- arguments[-1]
values <- readBin(arguments[1], "double", file.size(arguments[1]) / 8)
rows <- setNames(as.data.frame(matrix(values, ncol = length(names))), names)
for (name in c("first", "second", "cluster")) rows[[name]] <- as.integer(rows[[name]])
controls <- paste(c("1", grep("^x", names, value = TRUE)), collapse = " + ")
model <- as.formula(paste("y ~", controls, "| first + second | d ~ z"))

input <- file("stdin", "r")
while (length(readLines(input, 1))) {
  taken <- system.time(fit <- feols(model, rows, cluster = ~cluster, notes = FALSE), gcFirst = TRUE)
  cat(sprintf("%.15g", c(coef(fit)[["fit_d"]], se(fit)[["fit_d"]], taken[["user.self"]] + taken[["sys.self"]])), "\n")
  flush(stdout())
}
