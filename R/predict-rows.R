# The rows to predict, the fit's own or new ones, encoded as the fit encoded its data.

rows_of <- function(fit, advice = "Pass them as `newdata`.") {
  fit$rows %||% fail("data", "This fit was made from statistics and has no rows. ", advice)
}

# Whether the response is cbind(successes, failures).
has_paired_response <- function(fit) {
  is_binary(fit$model) && length(unlist(pluck(fit$blueprint$variables[response_keys(fit$model)], "suffixes"))) > 1L
}

# The variables that a request reads. `groupings` have the terms in use, and `parameters` names the predictors.
needed_keys <- function(fit, groupings, needs, parameters = NULL) {
  model <- fit$model
  additions <- additions_of(model)
  predicted <- intersect(parameters, names(fit$blueprint$designs))
  columns <- c(
    flatten(pluck(fit$blueprint$designs[predicted], "columns")),
    flatten(pluck(fit$blueprint$designs[predicted], "special")),
    flatten(pluck(fit$blueprint$designs[predicted], "covariates")),
    flatten(lapply(groupings, function(grouping) grouping$columns[grouping$used])),
    if ("noise" %in% needs) fit$blueprint$thresholds$specific$columns
  )
  unique(c(
    term_keys(columns),
    unlist(c(pluck(groupings, "keys"), lapply(groupings, option_keys)), use.names = FALSE),
    offsets_of(lapply(predicted, predictor_named, model = model)),
    unlist(pluck(Filter(function(own) own$x %in% term_keys(columns), model[["mi_terms"]]), "sd"), use.names = FALSE),
    if ("noise" %in% needs) c(additions$se, additions$threshold_group, response_of(model)$cov_by),
    if ("trials" %in% needs) c(additions$trials, additions$rate, if (has_paired_response(fit)) response_keys(model)),
    if ("bounds" %in% needs) bound_keys(model),
    if ("response" %in% needs) response_keys(model),
    if ("censoring" %in% needs) c(additions$cens, additions$y2),
    if ("weights" %in% needs) additions$weights
  ))
}

# As in brms, new rows outside the formula's subset() are left out, if they have its columns.
within_subset <- function(fit, newdata) {
  key <- additions_of(fit$model)$subset
  if (is.null(key) || !is.data.frame(newdata) || !all(fit$blueprint$variables[[key]]$columns %in% names(newdata))) {
    return(newdata)
  }
  outside <- outside_subset(fit$model, stats::setNames(list(new_term_values(fit, key, newdata, nrow(newdata))), key))
  if (!any(outside)) {
    return(newdata)
  }
  inform("dropped", "Dropped ", counted(sum(outside), "row"), " of `newdata` outside the formula's subset().")
  newdata[!outside, , drop = FALSE]
}

# Returns list(frame, padding). `padding` places the frame's rows among those asked for, if some are left out.
# The `optional` keys may be missing, or have no column.
prediction_frame <- function(fit, newdata, keys, allow_new = FALSE, optional = NULL) {
  variables <- fit$blueprint$variables[keys]
  encode <- function(values, count) {
    as_frame(Map(encode_like_fit, variables, values, is_binary(fit$model)), count)
  }
  if (is.null(newdata)) {
    rows <- rows_of(fit)
    count <- nrow(rows$data)
    values <- Map(
      function(variable, key) rows$computed[[key]] %||% evaluate_variable(variable, rows$data, fit$model$env, count),
      variables,
      keys
    )
    return(list(frame = encode(values, count), padding = rows$padding))
  }
  newdata <- check_data(newdata, "newdata")
  count <- if (is.data.frame(newdata)) nrow(newdata) else max(vapply(newdata, NROW, 1L), 0L)
  # As in brms, rows without a grouping variable are of one new group.
  may_lack <- keys %in% optional | (allow_new & pluck_strings(variables, "role") == "group")
  absent <- setdiff(needed_columns(variables[may_lack]), c(names(newdata), needed_columns(variables[!may_lack])))
  if (length(absent)) {
    newdata <- c(as.list(newdata), sapply(absent, function(name) rep(NA, count), simplify = FALSE))
  }
  absent <- setdiff(needed_columns(variables), names(newdata))
  if (length(absent)) {
    fail("data", "`newdata` has no column ", quoted(absent), ".", suggestion(absent[1L], names(newdata)))
  }
  values <- sapply(keys, new_term_values, fit = fit, newdata = newdata, count = count, simplify = FALSE)
  # A row with a missing predictor gets missing predictions; a missing group is a new one.
  may_be_missing <- pluck_strings(variables, "role") == "group" | keys %in% c(optional, only_for(fit$model, "y2")) |
    (keys %in% response_keys(fit$model) & is_multivariate(fit))
  is_gap <- function(key) {
    missing <- by_row(is.na(values[[key]]))
    if (!any(missing) || !codes_missing_values(fit, key)) {
      return(missing)
    }
    # A term such as cut() may also be missing for a value that is there.
    missing & !Reduce(`|`, lapply(.subset(newdata, variables[[key]]$columns), function(x) by_row(is.na(x))), FALSE)
  }
  gaps <- Reduce(`|`, lapply(keys[!may_be_missing], is_gap), logical(count))
  positions <- which(!gaps)
  if (any(gaps)) {
    values <- lapply(values, take_subset, positions)
  }
  frame <- encode(values, length(positions))
  for (key in setdiff(keys[vapply(frame, is.double, TRUE)], only_for(fit$model, c("y2", "lb", "ub")))) {
    refuse_rows(by_row(is.infinite(frame[[key]])), variables[[key]]$label, "finite numbers", frame[[key]], positions)
  }
  check_values(fit$model, frame, positions)
  list(frame = frame, padding = if (any(gaps)) list(positions = positions, total = count))
}

# Whether a missing value of a factor has a meaning: it is a level, or the contrasts sum to zero, so that a row of zeros
# is the mean over the levels. Where the factor has an indicator for each level, zeros are no such mean.
codes_missing_values <- function(fit, key) {
  variable <- fit$blueprint$variables[[key]]
  designs <- c(fit$blueprint$designs, fit$blueprint$groupings, fit$blueprint$thresholds["specific"])
  columns <- unlist(pluck(unname(designs), "columns"), recursive = FALSE)
  has_indicators <- any(vapply(columns, function(column) any(column$dummy[column$keys == key]), TRUE))
  is_centred <- !is.null(variable$contrasts) && all(abs(colMeans(variable$contrasts)) < 1e-8)
  anyNA(variable$levels) || (is_centred && !has_indicators)
}

# The variables, with a row of zeros in the contrasts for the level that encode_like_fit() gives to missing values.
with_grand_means <- function(variables, frame) {
  for (key in names(frame)) {
    contrasts <- variables[[key]]$contrasts
    if (!is.null(contrasts) && nlevels(frame[[key]]) > nrow(contrasts)) {
      variables[[key]]$contrasts <- rbind(contrasts, 0)
    }
  }
  variables
}

# A response of a binary family as 0 and 1. `outcomes` are the labels that those had in the fit, if they had any.
encode_outcomes <- function(variable, value) {
  as_number <- function(labels) {
    ifelse(labels %in% c("FALSE", "TRUE"), labels == "TRUE", suppressWarnings(as.double(labels)))
  }
  outcomes <- variable$outcomes %||% c("0", "1")
  is_text <- is.factor(value) || is.character(value)
  # Beside labels such as "no" and "yes", numbers can only be the codes.
  if (!is_text && all(is.na(as_number(outcomes)))) {
    return(c(value) + 0L)
  }
  labels <- value_labels(if (is.matrix(value)) c(value) else value)
  codes <- match(labels, outcomes)
  codes[is.na(codes)] <- match(as_number(labels[is.na(codes)]), as_number(outcomes), incomparables = NA)
  if (anyNA(codes)) {
    refuse_levels(variable, labels[is.na(codes)], outcomes)
  }
  codes - 1L
}

refuse_levels <- function(variable, labels, levels) {
  fail(
    "data", quoted(variable$label), " has the level ", quoted(unique(labels)),
    ", which the fit has not seen. Its levels are ", quoted(levels), "."
  )
}

encode_like_fit <- function(variable, value, is_binary) {
  if (variable$role == "censoring") {
    return(censoring_codes(value, variable$label))
  }
  levels <- variable$levels
  is_text <- is.factor(value) || is.character(value)
  if (is_binary && variable$role == "response" && NCOL(value) == 1L && (is_text || length(variable$outcomes))) {
    return(encode_outcomes(variable, value))
  }
  if (is.null(levels)) {
    if (is_text || NCOL(value) != length(variable$suffixes)) {
      fail(
        "data", quoted(variable$label), " must be numeric, with ", counted(length(variable$suffixes), "column"),
        ", as it was in the fit."
      )
    }
    value <- in_column_order(value, variable$suffixes)
    return(if (is.logical(value)) value + 0L else unclass(value))
  }
  if (is.matrix(value)) {
    value <- value[, 1L]
  }
  codes <- match_levels(value, levels)
  if (anyNA(codes)) {
    labels <- value_labels(value[is.na(codes)])
    if (variable$role != "group" && !all(is.na(labels))) {
      refuse_levels(variable, labels[!is.na(labels)], levels)
    }
    codes[is.na(codes)] <- length(levels) + match(labels, unique(labels))
    levels <- c(levels, unique(labels))
  }
  new_factor(codes, levels)
}

# The groupings that `re_formula` keeps for some parameters, each with its `part` and the columns `used`.
chosen_groupings <- function(fit, re_formula, parameters = names(fit$blueprint$designs)) {
  groupings <- fit$blueprint$groupings
  used <- if (is.null(re_formula)) lapply(pluck(groupings, "names"), seq_along) else named_columns(fit, re_formula)
  chosen <- Map(
    function(grouping, used) {
      used <- used[grouping$dpars[used] %in% parameters]
      c(grouping, list(part = match(grouping$name, names(groupings)), used = used))
    },
    groupings[names(used)],
    used
  )
  Filter(function(grouping) length(grouping$used), chosen)
}

# By grouping, the columns that a formula's group terms have, in whichever predictors.
named_columns <- function(fit, re_formula) {
  if (!identical(re_formula, NA) && !inherits(re_formula, "formula")) {
    fail("argument", "`re_formula` must be NULL, NA or a formula of group terms.")
  }
  variables <- whole_fit(fit)$blueprint$variables
  bars <- if (!identical(re_formula, NA)) split_bars(re_formula[[length(re_formula)]])$bars
  used <- list()
  for (group in flatten(lapply(bars, parse_bar, globalenv(), c("Intercept", setdiff("intercept", names(variables)))))) {
    ids_in <- function(x) column_ids(shown_grouping(x$blueprint$groupings[[group$name]])$columns)
    anywhere <- unlist(lapply(whole_fit(fit)[["submodels"]] %||% list(fit), ids_in))
    is_known <- length(anywhere) && all(term_keys(group$effects$terms) %in% names(variables))
    wanted <- if (is_known) column_ids(design_columns(group$effects, as_one_member(variables)))
    if (!is_known || !all(wanted %in% anywhere)) {
      fail("argument", "`re_formula` has a term for ", quoted(group$name), " that the model does not have.")
    }
    columns <- fit$blueprint$groupings[[group$name]]$columns
    if (length(columns)) {
      used[[group$name]] <- union(used[[group$name]], which(rep_len(ids_in(fit), length(columns)) %in% wanted))
    }
  }
  used
}

# Adds each row's `level`, with a column for each membership, and the labels of the levels that are `unseen`.
with_row_levels <- function(grouping, fit, frame, allow_new, advice) {
  # As in brms, a missing group is a new one even if others are not allowed.
  is_missing <- Reduce(`&`, lapply(frame[grouping$keys], function(x) is.na(levels(x))[x]))
  level <- seen_levels(grouping, frame, allow_new | is_missing, advice)
  unseen <- length(grouping$levels) + seq_len(max(level - length(grouping$levels), 0L))
  for (key in grouping[["options"]]$by) {
    copy <- rep_len(as.integer(frame[[key]]), length(level))
    check_copies(grouping, fit$blueprint$variables[[key]], c(level), copy)
    grouping$unseen_copy <- copy[match(unseen, level)]
  }
  c(grouping, list(level = as.matrix(level), unseen = level_labels(grouping, frame, level, unseen)))
}

# The labels of some of the numbers that row_levels() gave as `level`.
level_labels <- function(grouping, frame, level, numbers) {
  if (is.matrix(level)) {
    return(attr(level, "unseen")[numbers - length(grouping$levels)])
  }
  rows <- match(numbers, level)
  do.call(paste, c(unname(lapply(frame[grouping$keys], function(x) as.character(x[rows]))), sep = "_"))
}

# Each row's level of a grouping or of `cov_by`. `allow_new` may differ by row.
seen_levels <- function(grouping, frame, allow_new, advice) {
  level <- row_levels(grouping, frame)
  unseen <- level > length(grouping$levels) & !allow_new
  if (any(unseen)) {
    labels <- unique(level_labels(grouping, frame, level, unique(level[unseen])))
    words <- if (length(labels) > 1L) c("The levels ", " are") else c("The level ", " is")
    fail(
      "data", words[1L], quoted(labels), " of ", quoted(grouping$name %||% "cov_by"), words[2L], " not in the fit. ",
      advice
    )
  }
  level
}
