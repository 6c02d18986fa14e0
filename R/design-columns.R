# Design columns as recipes. A column is a product over its `keys` of one column of a numeric variable or one
# contrast of a factor: `index` says which, and `dummy` whether the factor is coded by an indicator for each level.

most_columns <- 2000L

intercept_column <- list(keys = character(), index = integer(), dummy = logical(), name = "Intercept")

is_categorical <- function(variable) !is.null(variable$levels)

column_suffixes <- function(variable, dummy) {
  if (!is_categorical(variable)) {
    return(variable$suffixes)
  }
  if (dummy) {
    return(variable$levels)
  }
  if (length(variable$levels) < 2L) {
    fail(
      "data", "The factor ", quoted(variable$label), " has only the level ", quoted(variable$levels),
      ". Remove it from the formula."
    )
  }
  colnames(variable$contrasts) %||% as.character(seq_len(ncol(variable$contrasts)))
}

term_columns <- function(term, variables) {
  own <- variables[term$keys]
  if (length(own) == 1L && identical(own[[1L]]$suffixes, "")) {
    return(list(list(keys = term$keys, index = 1L, dummy = FALSE, name = own[[1L]]$label)))
  }
  dummy <- term$dummy & vapply(own, is_categorical, TRUE, USE.NAMES = FALSE)
  suffixes <- Map(column_suffixes, own, dummy)
  labels <- pluck_strings(own, "label")
  check_column_count(prod(lengths(suffixes)), paste(labels, collapse = ":"))
  grid <- arrayInd(seq_len(prod(lengths(suffixes))), lengths(suffixes))
  names <- do.call(paste, c(lapply(seq_along(own), function(j) paste0(labels[j], suffixes[[j]][grid[, j]])), sep = ":"))
  lapply(seq_along(names), function(i) list(keys = term$keys, index = grid[i, ], dummy = dummy, name = names[i]))
}

check_column_count <- function(count, label, advice = NULL) {
  if (count > most_columns) {
    fail(
      "limit", quoted(label), " makes ", counted(count, "column"), " and the limit is ", big_number(most_columns),
      ". ", advice %||% "Use a group term such as (1 | g) for a factor with many levels."
    )
  }
}

# The columns that model.matrix() would make, in its order.
design_columns <- function(part, variables) {
  terms <- part$terms
  # Without an intercept, the first factor in the first term that has one takes its place.
  for (j in if (!part$intercept && is.null(part$contrasted)) seq_along(terms)) {
    first <- match(TRUE, vapply(variables[terms[[j]]$keys], is_categorical, TRUE))
    if (!is.na(first)) {
      terms[[j]]$dummy[first] <- TRUE
      break
    }
  }
  columns <- c(
    if (part$intercept) list(replace(intercept_column, "name", part$intercept_name %||% "Intercept")),
    unlist(lapply(terms, term_columns, variables), recursive = FALSE)
  )
  check_column_count(length(columns), "The formula")
  as.list(columns)
}

column_ids <- function(columns) {
  id <- function(column) paste(c("#", column$keys, column$index, column$dummy, column[["basis"]]), collapse = "\r")
  vapply(columns, id, "")
}

predictor_factors <- function(variables) {
  names(Filter(function(variable) variable$role == "predictor" && is_categorical(variable), variables))
}

# Sets the contrasts of the factors that are predictors, as lm() would choose them now.
set_contrasts <- function(variables, chosen = NULL) {
  factors <- predictor_factors(variables)
  check_contrasts(chosen, factors)
  for (key in factors) {
    if (is_monotonic(variables[[key]])) {
      variables[[key]] <- with_steps(variables[[key]])
    } else {
      variables[[key]]$contrasts <- contrast_matrix(variables[[key]], chosen[[plain_label(key)]])
    }
  }
  variables
}

check_contrasts <- function(chosen, factors) {
  unknown <- setdiff(names(chosen), plain_label(factors))
  if (length(unknown) || (length(chosen) && (!is.list(chosen) || is.null(names(chosen))))) {
    fail(
      "argument", "`contrasts` must be a list named by factors in the formula, which ", quoted(c(unknown, "it")[1L]),
      " is not."
    )
  }
}

contrast_matrix <- function(variable, chosen) {
  count <- length(variable$levels)
  check_column_count(count - 1L, variable$label)
  if (count < 2L) {
    return(NULL)
  }
  if (is.null(chosen) && is.matrix(variable$own_contrasts) && nrow(variable$own_contrasts) != count) {
    warn(
      "contrasts", "The contrasts of ", quoted(variable$label),
      " were not used, because some of its levels do not occur."
    )
    variable$own_contrasts <- NULL
  }
  x <- structure(seq_len(count), levels = variable$levels, class = c(if (variable$ordered) "ordered", "factor"))
  tryCatch(
    {
      attr(x, "contrasts") <- variable$own_contrasts
      if (!is.null(chosen)) {
        stats::contrasts(x, if (is.matrix(chosen)) ncol(chosen) else count - 1L) <- chosen
      }
      as.matrix(stats::contrasts(x))
    },
    error = function(e) {
      fail("data", "The contrasts of ", quoted(variable$label), " cannot be made: ", conditionMessage(e))
    }
  )
}

# A factor's value in one column, for each of its levels.
coding_table <- function(variable, index, dummy) {
  if (dummy) as.double(seq_along(variable$levels) == index) else variable$contrasts[, index]
}

# Columns as the core reads them, pointing into the frame.
core_columns <- function(columns, variables, frame) {
  bases <- if (has_basis(columns)) basis_parts(columns, variables, frame)
  frame <- unclass(frame)
  part <- function(key, index, dummy) {
    if (is_categorical(variables[[key]])) {
      list(contrast = list(codes = frame[[key]], table = coding_table(variables[[key]], index, dummy)))
    } else {
      core_vector(frame[[key]], index)[[1L]]
    }
  }
  recipes <- lapply(columns, function(column) .mapply(part, column[c("keys", "index", "dummy")] |> unname(), NULL))
  if (is.null(bases)) recipes else Map(function(basis, recipe) c(compact(list(basis)), recipe), bases, recipes)
}

core_vector <- function(values, column = 1L) list(list(numbers = list(values = values, column = column - 1L)))

design_matrix <- function(columns, variables, frame, rows = seq_len(nrow(frame))) {
  if (length(rows) < nrow(frame) && has_basis(columns)) {
    return(design_matrix(columns, variables, subset_frame(frame[term_keys(columns)], rows)))
  }
  core("design_matrix", list(rows = nrow(frame), columns = core_columns(columns, variables, frame), which = rows))
}

# brms's names for coefficients. Where two would become one, they keep their own spelling.
coefficient_names <- function(names) {
  names <- plain_label(names)
  renamed <- brms_spelling(names)
  clash <- renamed %in% renamed[duplicated(renamed)]
  make.unique(replace(renamed, clash, names[clash]), sep = "_")
}

brms_spelling <- function(names) {
  special <- grepl("[][ (),\"'?+*/^=-]", names, perl = TRUE)
  if (!any(special)) {
    return(names)
  }
  replacements <- c(`+` = "P", `-` = "M", `*` = "MU", `/` = "D", `^` = "E", `=` = "EQ")
  for (symbol in names(replacements)) {
    names[special] <- gsub(symbol, replacements[[symbol]], names[special], fixed = TRUE)
  }
  names[special] <- gsub("[][ (),\"'?]", "", names[special])
  names
}
