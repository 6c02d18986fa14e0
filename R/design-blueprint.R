# The blueprint: everything needed to turn any rows into this model's columns and levels.

# `frame` need only hold each combination of the grouping variables, and of any categories, once. In a list
# of frames, one must do so for each grouping. The groupings take their levels from any `level_frames` instead.
new_blueprint <- function(model, variables, frame, contrasts = NULL, level_frames = NULL) {
  frames <- if (is.data.frame(frame)) list(frame) else frame
  if (isTRUE(attr(contrasts, "kept"))) {
    contrasts <- contrasts[names(contrasts) %in% plain_label(predictor_factors(variables))]
  }
  variables <- set_contrasts(variables, contrasts)
  responses <- response_labels(model, variables)
  check_response_count(model, length(responses))
  check_column_count(length(responses), "The left side of the formula")
  variables <- with_bases(variables, model, frames[[1L]])
  own <- if (has_categories(model)) new_categories(model, variables, frames[[1L]])
  groups <- if (is.null(own)) model$groups else groups_by_category(model, own)
  names <- pluck_strings(groups, "name")
  distinct <- if (length(names) > 1L) sort(unique(names)) else names
  by_grouping <- lapply(`names<-`(distinct, distinct), function(name) groups[names == name])
  blueprint <- list(
    variables = variables,
    chosen_contrasts = contrasts,
    response_labels = responses,
    responses = response_names(responses),
    designs = new_designs(model, variables, own),
    groupings = lapply(by_grouping, new_grouping, variables, level_frames %||% frames),
    cov_by = if (length(response_of(model)$cov_by)) new_levels(response_of(model)$cov_by, variables, frames),
    loadings = if (!is.null(family_of(model)$factors)) loading_pattern(family_of(model)$factors, responses)
  )
  noisy <- new_noisy_sets(model, variables, frames[[1L]])
  times <- new_times(model, blueprint, frames[[1L]])
  c(blueprint, compact(c(own, list(times = times, noisy = if (length(noisy)) noisy))))
}

response_labels <- function(model, variables) {
  if (has_categories(model)) {
    return(response_text(model))
  }
  labels <- unlist(
    lapply(variables[response_keys(model)], function(variable) {
      numbered <- identical(variable$suffixes, as.character(seq_along(variable$suffixes)))
      if (length(variable$suffixes) == 1L || numbered) paste0(variable$label, variable$suffixes) else variable$suffixes
    }),
    use.names = FALSE
  )
  paired <- may_be_paired(model) && length(labels) == 2L
  if (paired) labels[1L] else labels
}

response_names <- function(labels) {
  names <- gsub(".", "", gsub("_", "", make.names(plain_label(labels)), fixed = TRUE), fixed = TRUE)
  make.unique(ifelse(names %in% names[duplicated(names)], plain_label(labels), names), sep = "_")
}

new_design <- function(part, variables) {
  columns <- design_columns(part, variables)
  design <- list(
    columns = columns,
    names = coefficient_names(pluck_strings(columns, "name")),
    centred = isTRUE(part$centred) && part$intercept
  )
  with_special_columns(design, part[["special"]], variables)
}

# All the terms on one grouping share its levels. Each is a block of correlated effects, with any others of its ID, or
# several blocks of one. A column has the parameter that it adds to in `dpars`, its name there in `coefs`, and its name
# among all in `names`. With cs(), `thresholds` has the one that each column adds to, or 0. Where any term has an ID,
# `ids` has that of each column that may be correlated, or "".
new_grouping <- function(groups, variables, frames) {
  check_group_options(groups)
  options <- groups[[1L]][["options"]]
  ids <- vapply(seq_along(groups), function(i) paste0(if (is.null(groups[[i]]$id)) i, "|", groups[[i]]$id), "")
  block <- match(ids, ids)
  blocks <- lapply(unique(block), function(first) groups[block == first])
  groups <- flatten(blocks)
  columns <- lapply(groups, function(group) {
    rep(design_columns(group$effects, as_one_member(variables)), each = group$thresholds %||% 1L)
  })
  numbers <- function(group, own) rep_len(if (is.null(group$thresholds)) 0L else seq_len(group$thresholds), length(own))
  thresholds <- unlist(Map(numbers, groups, columns))
  counts <- tabulate(rep(rep(seq_along(blocks), lengths(blocks)), lengths(columns)), length(blocks))
  sizes <- Map(function(block, count) if (block[[1L]]$correlated) count else rep(1L, count), blocks, counts)
  dpars <- rep(pluck_strings(groups, "dpar"), lengths(columns))
  id_of <- function(block) if (block[[1L]]$correlated) block[[1L]]$id %||% "" else ""
  ids <- rep(vapply(blocks, id_of, ""), counts)
  columns <- flatten(columns)
  repeated <- duplicated(paste(dpars, thresholds, column_ids(columns)))
  if (any(repeated)) {
    fail(
      "formula", "The effect ", quoted(pluck_strings(columns[repeated], "name")), " appears twice for the group ",
      quoted(groups[[1L]]$name), "."
    )
  }
  coefs <- pluck_strings(columns, "name")
  for (own in split(seq_along(coefs), paste(dpars, thresholds))) {
    coefs[own] <- paste0(coefficient_names(coefs[own]), if (thresholds[own[1L]]) sprintf("[%d]", thresholds[own[1L]]))
  }
  keys <- groups[[1L]]$keys
  grouping <- c(
    list(
      name = groups[[1L]]$name, columns = columns, names = make.unique(paste0(dpar_prefix(dpars), coefs), sep = "_"),
      block_sizes = unlist(sizes)
    ),
    if (is.null(options$members)) new_levels(keys, variables, frames) else member_levels(keys, variables),
    list(dpars = dpars, coefs = coefs),
    if (any(thresholds > 0L)) list(thresholds = thresholds),
    if (any(nzchar(ids))) list(ids = ids),
    if (length(options)) list(options = options)
  )
  with_copies(grouping, variables, frames)
}

# The combinations of some factors that occur: their labels, and if there are several, each one's codes.
new_levels <- function(keys, variables, frames) {
  if (length(keys) == 1L) {
    return(list(keys = keys, levels = variables[[keys]]$levels))
  }
  frame <- Find(function(frame) all(keys %in% names(frame)), frames)
  codes <- lapply(subset_frame(frame[keys], index_cells(frame[keys], nrow(frame))$first), as.integer)
  labels <- do.call(
    paste,
    c(unname(Map(function(variable, codes) variable$levels[codes], variables[keys], codes)), sep = "_")
  )
  sorted <- do.call(order, c(list(labels), unname(codes), method = "radix"))
  list(keys = keys, levels = make.unique(labels[sorted], sep = "_"), codes = lapply(codes, `[`, sorted))
}

# Each row's level. Combinations that the fit has not seen are numbered after its own.
row_levels <- function(grouping, frame) {
  if (!is.null(grouping[["options"]]$members)) {
    return(member_rows(grouping, frame))
  }
  if (length(grouping$keys) == 1L) {
    return(as.integer(frame[[grouping$keys]]))
  }
  known <- length(grouping$levels)
  stacked <- Map(function(codes, values) c(codes, as.integer(values)), grouping$codes, frame[grouping$keys])
  index_cells(stacked, known + nrow(frame))$cell[-seq_len(known)]
}

is_multivariate <- function(x) length(x$blueprint$responses) > 1L

keep_columns <- function(design, kept) {
  design$all_columns <- design$columns
  design$kept <- kept
  design[c("columns", "names", "centre")] <- lapply(design[c("columns", "names", "centre")], `[`, kept)
  design
}

# A design's rows, centred as the sampler saw them.
centred_matrix <- function(design, variables, frame, rows = seq_len(nrow(frame))) {
  x <- design_matrix(design$columns, variables, frame, rows)
  for (j in which(design$centre != 0)) {
    x[, j] <- x[, j] - design$centre[j]
  }
  x
}
