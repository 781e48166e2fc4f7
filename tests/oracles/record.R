# Makes the synthetic inputs in this folder, and records what R's packages answer for them.
#
#   apt-get install r-cran-vegan r-cran-spatstat r-cran-spatialreg
#   Rscript tests/oracles/record.R
#
# The versions that gave the answers go to answers/versions.csv. Each answer's columns take
# mcstudy's names, but mcstudy has no part in making them.

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
setwd(dirname(gsub("~+~", " ", script, fixed = TRUE)))
for (folder in c("inputs", "answers")) dir.create(folder, showWarnings = FALSE)

save_table <- function(table, path) write.csv(table, path, row.names = FALSE, quote = FALSE)
record <- function(table, name) save_table(table, sprintf("answers/%s.csv", name))

# Reads the input back, so that R answers for the very digits that mcstudy will read.
synthetic <- function(table, name) {
  path <- sprintf("inputs/%s-synthetic.csv", name)
  save_table(table, path)
  read.csv(path)
}

# Counts of six species in 30 quadrats. The first four fall on the four branches of the standardised
# index: clumped or even, each with and without significance. The last two share a gradient.
set.seed(1)
gradient <- exp(seq(-1.5, 1.5, length.out = 30))
species <- list(
  clumped = rnbinom(30, mu = 6, size = 0.7),
  loose = rnbinom(30, mu = 4, size = 10),
  spread = rbinom(30, 10, 0.3),
  even = rbinom(30, 10, 0.8),
  common = rpois(30, 12 * gradient),
  rare = rpois(30, gradient)
)
counts <- synthetic(
  data.frame(species = rep(names(species), each = 30), quadrat = 1:30, count = unlist(species)),
  "counts"
)
wide <- sapply(names(species), function(name) counts$count[counts$species == name])

index <- vegan::dispindmorisita(wide)
stopifnot(identical(findInterval(index$imst[1:4], c(-0.5, 0, 0.5)), 3:0))
record(
  data.frame(
    species = colnames(wide), morisita = index$imor, standardised_morisita = index$imst,
    p_value = index$pchisq
  ),
  "vegan-dispersion"
)

pairs <- combn(colnames(wide), 2)
overlap <- function(method) 1 - as.vector(vegan::vegdist(t(wide), method))
record(
  data.frame(
    first = pairs[1, ], second = pairs[2, ], morisita = overlap("morisita"), horn = overlap("horn")
  ),
  "vegan-overlap"
)

means <- colMeans(wide)
crowding <- means + apply(wide, 2, var) / means - 1
line <- coef(summary(lm(crowding ~ means)))
record(
  data.frame(alpha = line[1, 1], alpha_se = line[1, 2], beta = line[2, 1], beta_se = line[2, 2]),
  "lm-iwao"
)

# Three maps in a window that is neither square nor at the origin.
set.seed(2)
window <- spatstat.geom::owin(c(-4, 8), c(3, 10))
maps <- list(
  random = spatstat.random::runifpoint(50, window),
  regular = spatstat.random::rSSI(0.9, 40, window),
  clustered = spatstat.random::rThomas(0.12, 0.4, 6, window)
)
rounded <- function(name) data.frame(sample = name, round(as.data.frame(maps[[name]]), 3))
points <- synthetic(do.call(rbind, lapply(names(maps), rounded)), "points")
spacing <- function(name) {
  map <- with(points[points$sample == name, ], spatstat.geom::ppp(x, y, window = window))
  index <- spatstat.explore::clarkevans(map, c("none", "Donnelly"))
  data.frame(
    sample = name, points = map$n, mean_distance = mean(spatstat.geom::nndist(map)),
    clark_evans = index[["naive"]], clark_evans_donnelly = index[["Donnelly"]]
  )
}
record(do.call(rbind, lapply(names(maps), spacing)), "spatstat-spacing")

# Shares on a grid with holes, dependent across edges and corners. Some are then set to 0 and 1.
set.seed(3)
grid <- expand.grid(column = 1:16, row = 1:13)[-sample(208, 12), ]
n <- nrow(grid)
apart <- round(as.matrix(dist(grid))^2)
edges <- 1 * (apart == 1)
corners <- 1 * (apart == 2)
grid$population <- round(rlnorm(n, 3, 1.2))
grid$relief <- round(runif(n, 0, 60), 1)
errors <- backsolve(chol(diag(n) - 0.15 * edges - 0.07 * corners), rnorm(n))
z <- 0.5 - 0.5 * log1p(grid$population) + 0.03 * grid$relief + 0.8 * errors
grid$share <- round(plogis(z), 5)
grid$share[sample(n, 16)] <- c(0, 1)
grid <- synthetic(grid, "squares")

kept <- grid$share > 0 & grid$share < 1
grid$zero_neighbours <- drop(edges %*% (grid$share == 0))
grid$one_neighbours <- drop(edges %*% (grid$share == 1))
squares <- grid[kept, ]
logits <- qlogis(squares$share)
straight <- z ~ zero_neighbours + one_neighbours + population + relief

# R's basis spans the same splines as mcstudy's, so all but their coefficients can be compared.
natural <- function(x, count) {
  knots <- seq_len(count) * max(log1p(x)) / (count + 1)
  splines::ns(log1p(x), knots = knots[-c(1, count)], Boundary.knots = knots[c(1, count)])
}
curved <- z ~ zero_neighbours + one_neighbours + natural(population, 4) + natural(relief, 3)

# spautolm has one rho and no transform. So corners get `ratio` times the weight of edges, the
# Jacobian is added here, and optim searches over `ratio` and `theta` where the model has them.
fit_at <- function(formula, neighbours, theta = 0, ratio = 0) {
  squares$z <- if (theta == 0) logits else expm1(theta * logits) / theta
  fit <- if (neighbours == 0) {
    lm(formula, squares)
  } else {
    links <- spdep::mat2listw((edges + ratio * corners)[kept, kept], style = "M")
    spatialreg::spautolm(formula, squares, links, family = "CAR", control = list(tol.opt = 1e-12))
  }
  jacobian <- sum(theta * logits - log(squares$share * (1 - squares$share)))
  list(fit = fit, log_likelihood = as.numeric(logLik(fit)) + jacobian)
}

regression <- function(transform, neighbours, knots) {
  formula <- if (knots == "0 0") straight else curved
  free <- c(theta = 0.05, ratio = 0.5)[c(transform == "power", neighbours == 2)]
  at <- function(values) do.call(fit_at, c(list(formula, neighbours), as.list(values)))
  if (length(free)) {
    search <- optim(
      free, function(values) -at(values)$log_likelihood,
      method = "L-BFGS-B", lower = c(theta = -1, ratio = 0.01)[names(free)],
      control = list(factr = 1e3, ndeps = rep(1e-4, length(free)))
    )
    stopifnot(search$convergence == 0)
    free <- search$par
  }
  best <- at(free)
  fit <- best$fit
  values <- c(
    log_likelihood = best$log_likelihood,
    aic = 2 * (attr(logLik(fit), "df") + length(free) - best$log_likelihood),
    theta = if (transform == "power") free[["theta"]],
    rho1 = if (neighbours > 0) fit$lambda[[1]],
    rho2 = if (neighbours == 2) fit$lambda[[1]] * free[["ratio"]],
    sigma2 = if (neighbours == 0) mean(resid(fit)^2) else fit$fit$s2
  )
  slopes <- c("zero_neighbours", "one_neighbours")
  values[slopes] <- coef(fit)[slopes]
  if (knots == "0 0") {
    values[c("intercept", "population_1", "relief_1")] <-
      coef(fit)[c("(Intercept)", "population", "relief")]
  }
  data.frame(transform, neighbours, knots, name = names(values), value = signif(values, 12))
}
models <- rbind(
  data.frame(transform = "logit", neighbours = 0:1, knots = "0 0"),
  expand.grid(
    transform = c("logit", "power"), neighbours = 0:2, knots = "4 3", stringsAsFactors = FALSE
  )
)
record(do.call(rbind, do.call(Map, c(regression, models))), "spatialreg-regression")

# Irregular maps: 45 districts in a square, and their 45 seeds as points. Nine of the seeds form a
# small grid, so that some districts meet only at a corner.
set.seed(4)
seeds <- rbind(
  matrix(round(runif(72, 0, c(550, 1000))), ncol = 2, byrow = TRUE),
  as.matrix(expand.grid(c(700, 800, 900), c(300, 500, 700)))
) + 5000
plots <- data.frame(name = paste0("p", 1:45), x = seeds[, 1], y = seeds[, 2])
plots$rain <- round(runif(45, 0, 10), 2)
plots$yield <- round(0.4 * plots$rain + sin(plots$x / 150) + cos(plots$y / 200) + rnorm(45), 3)
plots <- synthetic(plots, "plots")
frame <- sf::st_as_sfc(sf::st_bbox(c(xmin = 5000, ymin = 5000, xmax = 6000, ymax = 6000)))
sites <- sf::st_as_sf(plots, coords = c("x", "y"))
tiles <- sf::st_collection_extract(sf::st_voronoi(sf::st_union(sites), frame))
tiles <- sf::st_intersection(tiles, frame)
districts <- sf::st_set_geometry(sites, tiles[unlist(sf::st_intersects(sites, tiles))])
path <- "inputs/districts-synthetic.geojson"
unlink(path)
sf::st_write(districts, path, layer_options = "COORDINATE_PRECISION=3", quiet = TRUE)
districts <- sf::st_set_crs(sf::st_read(path, quiet = TRUE), NA)

near <- list(
  edges = spdep::poly2nb(districts, queen = FALSE), corners = spdep::poly2nb(districts),
  within = spdep::dnearneigh(as.matrix(plots[c("x", "y")]), 0, 150)
)
listed <- function(rule) {
  ends <- which(spdep::nb2mat(near[[rule]], style = "B", zero.policy = TRUE) > 0, arr.ind = TRUE)
  ends <- ends[ends[, 1] < ends[, 2], ]
  data.frame(rule, first = plots$name[ends[, 1]], second = plots$name[ends[, 2]])
}
record(do.call(rbind, lapply(names(near), listed)), "spdep-neighbours")
gal <- structure(near$within, region.id = plots$name)
spdep::write.nb.gal(gal, "inputs/plots-synthetic.gal", FALSE, shpfile = "plots", ind = "name")

on_a_map <- function(rule) {
  links <- spdep::nb2listw(near[[rule]], style = "B", zero.policy = TRUE)
  fit <- spatialreg::spautolm(
    yield ~ rain, plots, links,
    family = "CAR", zero.policy = TRUE, control = list(tol.opt = 1e-12)
  )
  moran <- spdep::lm.morantest(lm(yield ~ rain, plots), links, zero.policy = TRUE)
  values <- c(
    rho1 = fit$lambda[[1]], sigma2 = fit$fit$s2, intercept = coef(fit)[["(Intercept)"]],
    rain_1 = coef(fit)[["rain"]], log_likelihood = as.numeric(logLik(fit)),
    moran_before = moran$estimate[[1]]
  )
  data.frame(rule, name = names(values), value = signif(values, 12))
}
record(do.call(rbind, lapply(c("edges", "within"), on_a_map)), "spatialreg-maps")

tools <- c("vegan", "spatstat.explore", "spatstat.geom", "spatstat.random", "spatialreg", "spdep")
versions <- sapply(tools, function(tool) packageDescription(tool)$Version)
record(data.frame(tool = c("R", tools), version = c(format(getRversion()), versions)), "versions")
