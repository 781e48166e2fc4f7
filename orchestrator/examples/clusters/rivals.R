mixed <- function(data) lme4::lmer(y ~ arm + (1 | cluster), as.data.frame(data))
