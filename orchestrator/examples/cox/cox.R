library(survival)

generate <- function(n, effect) {
  arm <- rep(0:1, length.out = n)
  risk <- rnorm(n)
  event <- rexp(n, exp(effect * arm + risk))
  end <- runif(n, 0, 4)
  data.frame(time = pmin(event, end), died = event <= end, arm, risk)
}

truth <- function(effect) c(arm = effect)

adjusted <- function(data) coxph(Surv(time, died) ~ arm + risk, data)

unadjusted <- function(data) coxph(Surv(time, died) ~ arm, data)
