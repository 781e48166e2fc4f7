# The R side of mcstudy. It reads requests from one pipe and writes replies to another, both in R's
# own serialisation format. It needs R 4.0 or later, and no package.
#
# A request is a list: the name of one of the `actions` below, and then its arguments. Everything
# here lives in an environment of its own, so the user's definitions cannot replace any of it.
local(envir = new.env(parent = asNamespace("stats")), {
  if (!l10n_info()[["UTF-8"]]) Sys.setlocale("LC_CTYPE", "C.UTF-8")
  pipes <- commandArgs(trailingOnly = TRUE)
  requests <- file(pipes[1], "rb", raw = TRUE)
  replies <- file(pipes[2], "wb", raw = TRUE)
  source(pipes[3], local = TRUE) # Defines `as_plain` and `as_result`.

  # Record the files that the user's code reads. Most of R's readers open them with these two.
  opened <- character()
  for (name in c("file", "gzfile")) local({
    original <- get(name, baseenv())
    watched <- function(description = "", open = "", ...) {
      is_read <- is.character(description) && !grepl("^[wa]", open)
      if (is_read) opened <<- union(opened, normalizePath(description, mustWork = FALSE))
      original(description, open, ...)
    }
    unlockBinding(name, baseenv())
    assign(name, watched, baseenv())
  })
  libraries <- function() paste0(normalizePath(c(R.home(), .libPaths(), tempdir())), "/")

  # The code and data of a value, as texts and raw vectors. Comments and layout are left out.
  contents <- function(x, seen = list()) {
    if (is.function(x) || is.language(x)) {
      text <- deparse(x, control = c("keepInteger", "keepNA", "niceNames", "digits17"))
      c(list(text), if (is.function(x)) contents(environment(x), seen))
    } else if (is.environment(x)) {
      is_known <- nzchar(environmentName(x)) || any(vapply(seen, identical, NA, x))
      if (!is_known) contents(c(as.list.environment(x, TRUE, TRUE), parent.env(x)), c(seen, x))
    } else if (is.list(x)) {
      inner <- lapply(unname(c(unclass(x), attributes(x))), contents, seen)
      unlist(inner, recursive = FALSE)
    } else if (is.character(x) && length(x) <= 100) {
      list(deparse(x))
    } else {
      list(serialize(x, NULL, version = 2)[-(1:14)]) # The first bytes hold R's version.
    }
  }

  unpacked <- function(x) if (inherits(x, "mcstudy_object")) unserialize(x) else x

  actions <- list(
    load = function(path) {
      RNGkind("L'Ecuyer-CMRG")
      set.seed(0) # Every worker then draws the same numbers on loading.
      source(path, encoding = "UTF-8")
      NULL
    },
    describe = function() {
      defined <- setdiff(ls(globalenv(), all.names = TRUE), ".Random.seed")
      Map(mget(defined, globalenv()), defined, f = function(x, name) {
        formal <- if (is.function(x)) as.list(formals(args(x)))
        has_default <- vapply(formal, function(each) !identical(each, quote(expr = )), NA)
        is_method <- is.function(x) && tryCatch(utils::isS3method(name), error = function(e) TRUE)
        is_library <- is.primitive(x) || (is.function(x) && isNamespace(environment(x)))
        arguments <- as.character(names(formal))
        list(contents(x), is.function(x), arguments, unname(has_default), is_method, is_library)
      })
    },
    # The top-level statements of a file that do not assign to a name.
    statements = function(path) {
      assigns <- function(x) is.call(x) && deparse(x[[1]])[1] %in% c("<-", "=") && is.name(x[[2]])
      others <- Filter(Negate(assigns), as.list(parse(path, encoding = "UTF-8")))
      lapply(others, function(x) paste(deparse(x), collapse = "\n"))
    },
    # The versions of R, of the loaded packages and of the wanted ones. NULL for a missing one.
    versions = function(wanted) {
      names <- union(unlist(wanted), loadedNamespaces())
      found <- lapply(names, function(name) {
        if (nzchar(system.file(package = name))) utils::packageDescription(name)
      })
      keep <- !vapply(found, function(each) identical(each$Priority, "base"), NA)
      c(list(R = format(getRversion())), setNames(lapply(found[keep], `[[`, "Version"), names[keep]))
    },
    # `data` is an empty list, or a list of the first argument. `returns` is "result" for figures,
    # "plain" for values that Python can read, and "object" for any value, serialised.
    call = function(name, data, arguments, seed, returns) {
      values <- lapply(c(setNames(data, rep(".data", length(data))), arguments), unpacked)
      # The call holds names and not values, so that R's messages stay short.
      symbols <- setNames(lapply(names(values), as.name), sub("^[.]data$", "", names(values)))
      assign(".Random.seed", seed, globalenv())
      value <- eval(as.call(c(as.name(name), symbols)), values, globalenv())
      if (is.null(value)) return(NULL)
      switch(returns, result = as_result(value), plain = as_plain(value), serialize(value, NULL, xdr = FALSE))
    },
    unpack = function(object) as_plain(unserialize(object)),
    # The content of an RDS file with each call's arguments and seed.
    saved = function(calls) serialize(lapply(calls, function(call) {
      list(arguments = lapply(c(call[[1]], call[[2]]), unpacked), seed = call[[3]])
    }), NULL)
  )

  repeat {
    if (!length(readBin(requests, "raw", 1L))) {
      # mcstudy has ended. R's clean-up prints an error if its folder has been deleted meanwhile.
      setwd("/")
      quit("no")
    }
    request <- unserialize(requests)
    value <- error <- NULL
    conditions <- list()
    keep <- function(kind, restart) function(condition) {
      conditions[[length(conditions) + 1L]] <<- list(kind, enc2utf8(conditionMessage(condition)))
      tryInvokeRestart(restart)
    }
    tryCatch(
      value <- withCallingHandlers(
        do.call(actions[[request[[1]]]], request[-1]),
        warning = keep("warning", "muffleWarning"),
        message = keep("message", "muffleMessage")
      ),
      error = function(condition) {
        place <- if (!is.null(conditionCall(condition))) deparse(conditionCall(condition))[1]
        error <<- list(enc2utf8(conditionMessage(condition)), place, condition$package)
      }
    )
    if (length(opened)) opened <- Filter(function(x) !any(startsWith(x, libraries())), opened)
    reply <- serialize(list(value, error, conditions, as.list(opened)), NULL, xdr = FALSE, version = 2)
    opened <- character()
    writeBin(c(writeBin(length(reply), raw()), reply), replies)
    flush(replies)
  }
})
