# Makes the synthetic maps in this folder, and records what spatstat answers for them.
#
#   cd tests/workers/maps/spatstat && Rscript record.R

suppressMessages(library(spatstat))
set.seed(1)
save_table <- function(table, name) write.csv(table, name, row.names = FALSE, quote = FALSE)
ring <- function(x, y) list(x = x, y = y)
grounds <- list(
  strip = owin(poly = ring(c(0, 20, 18.5, -1.5), c(0, 15, 17, 2))),
  holed = owin(poly = list(
    ring(c(0, 10, 10, 4, 4, 0), c(0, 0, 4, 4, 10, 10)), ring(c(1, 1, 3, 3), c(1, 3, 3, 1))
  )),
  pieces = owin(poly = list(ring(c(0, 8, 3), c(0, 1, 7)), ring(c(9, 15, 14, 10), c(3, 2, 9, 8))))
)
each <- function(f) do.call(rbind, lapply(names(grounds), function(name) {
  cbind(sample = name, f(grounds[[name]], name))
}))

save_table(each(function(w, name) with(as.data.frame(w), data.frame(
  ring = if (length(w$bdry) > 1) id else 1, x = x, y = y
))), "outlines-synthetic.csv")
save_table(each(function(w, name) round(coords(runifpoint(80, w)), 6)), "points-synthetic.csv")
points <- read.csv("points-synthetic.csv")
save_table(each(function(w, name) {
  map <- with(points[points$sample == name, ], ppp(x, y, window = w))
  data.frame(
    mean_distance = mean(nndist(map)), area = area(w), perimeter = perimeter(w),
    clark_evans = clarkevans(map, correction = "none"), hull_area = area(ripras(map))
  )
}), "indices.csv")

# Thomas patterns at density 1 that happen to have 60 points, give or take one.
shapes <- data.frame(cluster_size = c(4, 10, 2), cluster_spread = c(0.3, 1, 0.15))
save_table(each(function(w, name) {
  shape <- shapes[match(name, names(grounds)), ]
  w <- scalardilate(w, sqrt(60 / area(w)))
  drawn <- with(shape, rThomas(1 / cluster_size, cluster_spread, cluster_size, w, nsim = 6000))
  kept <- Filter(function(map) abs(npoints(map) - 60) <= 1, drawn)
  figures <- sapply(kept, function(map) {
    d <- nndist(map)
    c(mean(d), mean(d < 0.1), mean(d < 0.25), mean(d < 0.6))
  })
  data.frame(
    shape, within = c(NA, 0.1, 0.25, 0.6), value = rowMeans(figures),
    mcse = apply(figures, 1, sd) / sqrt(length(kept)), row.names = NULL
  )
}), "thomas.csv")
save_table(data.frame(spatstat = format(packageVersion("spatstat"))), "version.csv")
