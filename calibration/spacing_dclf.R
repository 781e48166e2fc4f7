# The power of spatstat's dclf.test on the false models of spacing_scales.toml.
# Run it with Rscript, and copy the figures into the docstring of spacing_scales.py.

suppressMessages(library(spatstat))
set.seed(2017)
square <- owin(c(0, 100), c(0, 100))
nests <- 200
maps <- 400

clusters <- function(parents, spread) {
  centres <- matrix(runif(2 * parents, 0, 100), parents)
  xy <- (centres[sample(parents, nests, TRUE), ] + rnorm(2 * nests, 0, spread)) %% 100
  ppp(xy[, 1], xy[, 2], square)
}

packing <- function(density) {
  landed <- complex(0)
  while (length(landed) < nests) {
    dart <- complex(1, runif(1, 0, 100), runif(1, 0, 100))
    if (all(Mod(landed - dart) >= 100 * sqrt(density / nests))) landed <- c(landed, dart)
  }
  ppp(Re(landed), Im(landed), square)
}

models <- list(
  "20 clusters of spread 6" = function() clusters(20, 6),
  "100 clusters of spread 4" = function() clusters(100, 4),
  "packing at density 0.02" = function() packing(0.02)
)

# Every map has as many points, so one set of random patterns serves them all.
null <- envelope(
  runifpoint(nests, square), Lest,
  r = 0:100 / 4, nsim = 399, fix.n = TRUE, savefuns = TRUE, verbose = FALSE
)
for (name in names(models)) {
  p <- replicate(maps, {
    null$obs <- Lest(models[[name]](), r = null$r, correction = "isotropic")$iso
    dclf.test(null)$p.value
  })
  power <- mean(p <= 0.05)
  cat(sprintf("%s: %.3f (%.3f)\n", name, power, sqrt(power * (1 - power) / maps)))
}
cat("spatstat", as.character(packageVersion("spatstat")), "\n")
