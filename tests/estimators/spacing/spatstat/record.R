# Records spatstat's uncorrected K function of a synthetic map. Run it in this folder.
suppressMessages(library(spatstat))
set.seed(1)
ground <- owin(poly = list(x = c(0, 120, 120, 50, 50, 0), y = c(0, 0, 40, 40, 90, 90)))
map <- rThomas(0.004, 4, 5, win = ground)
map <- ppp(round(map$x, 5), round(map$y, 5), ground)
write.csv(data.frame(x = map$x, y = map$y), "points-synthetic.csv", row.names = FALSE)
k <- Kest(map, r = 0:25 * 0.9, correction = "none")
write.csv(data.frame(r = k$r, k = k$un, area = area(ground))[-1, ], "kest.csv", row.names = FALSE)
