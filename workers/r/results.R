# Turns what a user's function returns into vectors and lists that Python can read.

# Only the attributes `names` and `dim` are kept. `kind` marks a table, a model or an unknown value.
as_plain <- function(x) {
  if (is.null(x)) return(NULL)
  if (is.data.frame(x)) {
    columns <- lapply(x, function(column) as_plain(unname(column)))
    return(structure(columns, kind = "table", rows = if (.row_names_info(x) > 0) rownames(x)))
  }
  if (is.factor(x) || inherits(x, c("Date", "POSIXt"))) x <- setNames(as.character(x), names(x))
  if (is.list(x) && !is.object(x)) return(lapply(x, as_plain))
  if (!(is.numeric(x) || is.logical(x) || is.character(x))) return(unknown(x))
  plain <- if (is.character(x)) enc2utf8(as.vector(x)) else as.vector(x)
  if (length(dim(x)) > 1 && length(x) > 1) dim(plain) <- dim(x) else names(plain) <- names(x)
  plain
}

unknown <- function(x) structure(list(), kind = "unknown", name = class(x)[1])

as_result <- function(x) {
  # An error that was caught and returned is a failure, like one that was raised.
  if (inherits(x, "try-error")) stop(attr(x, "condition"))
  if (inherits(x, "error")) stop(x)
  if (inherits(x, "htest")) return(from_test(x))
  # A matrix with named rows and columns is a table, such as `coef(summary(fit))`.
  if (is.matrix(x) && length(x) > 1 && all(lengths(dimnames(x)), !is.null(dimnames(x)))) {
    return(as_plain(as.data.frame(unclass(x))))
  }
  if (is.list(x) && !is.object(x)) return(lapply(x, as_result))
  if (is.object(x) && !is.data.frame(x) && !is.atomic(x)) return(from_model(x))
  as_plain(x)
}

from_test <- function(x) {
  estimate <- x$estimate
  # A test of two samples gives both means or proportions, and its interval is for their difference.
  if (length(estimate) == 2 && length(x$conf.int)) estimate <- estimate[1] - estimate[2]
  figures <- list(
    estimate = if (length(estimate) == 1) estimate,
    se = x[["stderr"]],
    lower = x$conf.int[1],
    upper = x$conf.int[2],
    p_value = x$p.value
  )
  figures <- lapply(Filter(length, figures), as.numeric)
  structure(figures, level = attr(x$conf.int, "conf.level"))
}

from_model <- function(x) {
  # The `coef` of a mixed model has a row for each group.
  effects <- if (inherits(x, c("merMod", "lme"))) nlme::fixef else coef
  estimate <- tryCatch(effects(x), error = function(condition) NULL)
  if (!is.numeric(estimate) || is.null(names(estimate))) return(unknown(x))
  covariance <- as.matrix(vcov(x))
  se <- sqrt(diag(covariance))
  # Some models have more parameters than coefficients, such as a scale.
  se <- if (is.null(rownames(covariance))) se[seq_along(estimate)] else se[names(estimate)]
  figures <- list(estimate = estimate, se = se)
  # A plain linear model has t tests. Its summary is not asked for, which saves time.
  tests <- if (class(x)[1] %in% c("lm", "aov")) list(dof = df.residual(x)) else tests_of(x, estimate)
  if (length(tests)) {
    wald <- 2 * pt(-abs(estimate / se), if (is.null(tests$dof)) Inf else tests$dof)
    # A summary may leave out some coefficients, such as those of a smooth term.
    or_else <- function(shown, own) if (is.null(shown)) own else ifelse(is.na(shown), own, shown)
    figures$p_value <- or_else(tests$p_value, wald)
    figures$se <- or_else(tests$se, se)
    if (!is.null(tests$dof)) figures$dof <- rep_len(tests$dof, length(estimate))
  }
  structure(lapply(figures, as.numeric), kind = "model", rows = enc2utf8(names(estimate)))
}

# The p-values and standard errors in a model's own summary, with the degrees of freedom of t tests.
# NULL if the summary has no p-values.
tests_of <- function(x, estimate) {
  shown <- tryCatch(suppressWarnings(unclass(summary(x))), error = function(condition) NULL)
  if (is.list(shown)) {
    shown <- Find(is.matrix, shown[c("coefficients", "tTable", "p.table", "table")])
  }
  if (!is.matrix(shown)) return(NULL)
  column <- function(pattern) {
    at <- grep(pattern, colnames(shown))
    if (length(at) == 1) shown[match(names(estimate), rownames(shown)), at]
  }
  if (is.null(p_value <- column("^(Pr[(]>[|].[|][)]|p-value|p)$"))) return(NULL)
  tests <- list(p_value = p_value, se = column("^Std[.] ?Error$"))
  # Beside a normal or chi-square test, as in a Cox model with a frailty, a column DF is not for t.
  if (is.null(column("^t.value$")) || "Pr(>|z|)" %in% colnames(shown)) return(tests)
  dof <- column("^(df|DF)$")
  if (is.null(dof)) dof <- if (inherits(x, "gls")) x$dims$N - x$dims$p else df.residual(x)
  c(tests, if (any(dof >= 0, na.rm = TRUE)) list(dof = dof))
}
