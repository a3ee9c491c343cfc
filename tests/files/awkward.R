# Writes awkward*.RData, from made-up values: one table among objects of every type, in each of R's
# forms. tests/tables/test_r.py has the values that they must give.
visits <- data.frame(
  falling = 6:1, across = 2:-3, long = 3000000005:3000000000,
  sorted = sort(c(2.5, 1, NA, 4, 3, 9), na.last = TRUE),
  wrapped = .Internal(wrap_meta(6:1, 0L, 0L)),
  spelt = as.character(c(1e5, 1e-4, 123456.7, 1 / 3, NA, -Inf)),
  counted = as.character(c(100000L, NA, 1:4)),
  extreme = c(.Machine$integer.max, -.Machine$integer.max, NA, 0L, 1L, 2L),
  tiny = c(5e-324, 1e308, NaN, Inf, -0.5, NA),
  truth = c(TRUE, NA, FALSE, TRUE, TRUE, FALSE),
  text = c("NA", NA, "a \"b\"\n\\c?", "\u4e2d\u6587", iconv("caf\u00e9", "UTF-8", "latin1"), ""),
  arm = factor(c(3, 1, 2, NA, 1, 3), 1:3, c("placebo", "low", "high"), ordered = TRUE),
  day = structure(18262:18257, class = "Date")
)
visits$clock <- structure(c(0L, 60L, NA, 1L, 2L, 3L), class = "ITime")
few <- data.frame(t = 1:6, y = c(2, 1, 4, 3, 6, 9))
Point <- setClass("Point", representation(x = "numeric"))
circle <- new.env()
circle$self <- circle
delayedAssign("later", 1 + 1, assign.env = circle)
others <- list(
  model = glm(y ~ t, poisson, few), raw = as.raw(0:255), complex = 1i, point = Point(x = 1),
  compiled = compiler::cmpfun(function(x, ...) for (k in x) switch(k, a = function(y = 1) y, k)),
  built_in = c(sum, `if`), places = c(circle, baseenv(), emptyenv(), .BaseNamespaceEnv),
  packages = c(asNamespace("stats"), as.environment("package:stats")), code = expression(a + 1),
  pointer = new("externalptr"), missing = alist(a = ), huge = 1:2e9,
  deep = reformulate(rep("x", 1500))
)
many <- paste0("n", 1:1200)
for (name in many) assign(name, NULL)
suppressWarnings({
  save(list = c("others", many, "visits"), file = "awkward.RData", compress = "xz")
  others$huge <- NULL
  save(others, visits, file = "awkward-2.RData", version = 2, compress = "xz")
  save(others, visits, file = "awkward-ascii.RData", ascii = TRUE, compress = "xz")
})
native <- xzfile("awkward-native.rds", "wb")
invisible(serialize(visits, native, xdr = FALSE))
close(native)
