# Called by benchmark.py with a model's name, a family, a number of threads, and tables.
# Prints the seconds that each table's fit takes, after one to warm up, then the peak memory in kB.
suppressPackageStartupMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
terms <- c("s(t)", "s(t, by = z)", "s(x)", "ti(t, x)")
if (arguments[1] == "mixed") terms <- c(terms, 's(t, id, bs = "fs", k = 5, m = 1)')
if (arguments[1] == "intercepts") terms <- c(terms, 's(id, bs = "re")')

seconds <- function(path) {
  table <- read.csv(path, colClasses = c(id = "factor"))
  threads <- as.integer(arguments[3])
  system.time(suppressWarnings(
    bam(reformulate(terms, "y"), arguments[2], data = table, discrete = TRUE, nthreads = threads)
  ))[["elapsed"]]
}

paths <- arguments[-(1:3)]
times <- sapply(c(paths[1], paths), seconds)[-1]
cat(times, gsub("\\D", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE)))
